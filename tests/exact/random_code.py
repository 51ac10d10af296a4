"""Writes functions of random x86-64 instructions, for random_code_runner.c.

A function loads all registers and the flags from a state, runs, and stores them back. Three of its registers point into a heap
block and one is a small index. They are chosen anew for each function, so that the translator's scratch registers vary too.
"""
import random

NAMES = [("rax", "eax", "ax", "al"), ("rcx", "ecx", "cx", "cl"), ("rdx", "edx", "dx", "dl"), ("rbx", "ebx", "bx", "bl"),
         ("rbp", "ebp", "bp", "bpl"), ("rsi", "esi", "si", "sil"), ("rdi", "edi", "di", "dil"),
         *((f"r{n}", f"r{n}d", f"r{n}w", f"r{n}b") for n in range(8, 16))]
RCX = 1
SUFFIXES = "qlwb"
CONDITIONS = "o no b ae e ne be a s ns p np l ge le g".split()
BLOCK_SIZE = 101  # as in the runner. The accesses reach its very end, where quick checks fail.
POINTER_OFFSETS = (0, 16, 43)
INDEX_MAX = 3


class Function:
    def __init__(self, seed):
        self.seed = seed
        self.random = random.Random(seed)
        *self.pointers, self.index = self.random.sample(range(len(NAMES)), 4)
        self.data = [n for n in range(len(NAMES)) if n not in (*self.pointers, self.index)]
        self.label_count = 0
        self.callees = []

    def label(self):
        self.label_count += 1
        return f".L{self.seed}_{self.label_count}"

    def register(self, width=0):
        return "%" + NAMES[self.random.choice(self.data)][width]

    def memory(self, size):
        kind = self.random.random()
        if kind < 0.15:
            return f"globals+{self.random.randrange(64 - size)}(%rip)"
        which = self.random.randrange(3)
        scale = self.random.choice((0, 0, 1, 2, 4, 8))
        last = BLOCK_SIZE - size - scale * INDEX_MAX
        offset = self.random.choice((0, last, self.random.randint(0, last))) - POINTER_OFFSETS[which]
        return f"{offset}(%{NAMES[self.pointers[which]][0]}" + (f", %{NAMES[self.index][0]}, {scale})" if scale else ")")

    def define_flags(self):
        """Follows an instruction that leaves some of them undefined."""
        return f"cmp {self.register()}, {self.register()}"

    def arithmetic(self):
        width = self.random.randrange(4)
        name = self.random.choice("mov mov mov add sub adc sbb cmp and or xor test".split()) + SUFFIXES[width]
        register, memory, constant = self.register(width), self.memory(8 >> width), f"${self.random.randrange(-128, 128)}"
        source, target = self.random.choice([(register, memory), (memory, register), (memory, register), (constant, memory),
                                             (constant, register), (self.register(width), register), (register, register)])
        return [f"{name} {source}, {target}"]

    def single(self):
        width, condition = self.random.randrange(4), self.random.choice(CONDITIONS)
        suffix, memory, register = SUFFIXES[width], self.memory(8 >> width), self.register(width)
        return self.random.choice([
            [f"{self.random.choice(['inc', 'dec', 'neg', 'not'])}{suffix} {self.random.choice([memory, register])}"],
            [f"{self.random.choice(['xchg', 'lock xadd', 'lock add'])}{suffix} {register}, {memory}"],
            [f"set{condition} {self.random.choice([self.memory(1), self.register(3)])}"],
            [f"cmov{condition} {self.memory(8)}, {self.register()}"], [f"cmov{condition} {self.memory(4)}, {self.register(1)}"],
            [f"movzbl {self.memory(1)}, {self.register(1)}"], [f"movswq {self.memory(2)}, {self.register()}"],
            [f"lea {self.random.randrange(999)}({self.register()}, {self.register()}, 4), {self.register(self.random.randrange(2))}"],
            [f"{self.random.choice(['shl', 'sar', 'rol', 'rcr'])}{suffix} $1, {memory}"], [f"shl{suffix} $0, {memory}"],
            [f"imul {self.memory(8)}, {self.register()}", self.define_flags()], [f"btsq $9, {self.memory(8)}", self.define_flags()],
            [f"mov {self.register()}, -128(%rsp)", *self.arithmetic(), f"mov -128(%rsp), {self.register()}"],
            [f"pushq {self.memory(8)}", f"popq {self.register()}"], [self.random.choice(["stc", "clc", "cmc", "nopl 0(%rax)"])],
            [f"mov ${self.random.randint(0, INDEX_MAX)}, %{NAMES[self.index][1]}"],
            [f"lea globals(%rip), {(pointer := self.register())}", f"mov 8({pointer}), {pointer}"]])

    def vector(self):
        xmm = f"%xmm{self.random.randrange(16)}"
        return self.random.choice([[f"movups {self.memory(16)}, {xmm}"], [f"movups {xmm}, {self.memory(16)}"], [f"movq {xmm}, {self.register()}"],
                                   [f"pinsrw $3, {self.memory(2)}, {xmm}"], [f"paddd %xmm{self.random.randrange(16)}, {xmm}"],
                                   [f"ucomisd {self.memory(8)}, {xmm}"]])

    def fixed_registers(self):
        """Instructions that name their registers, with the pointers kept on the stack meanwhile."""
        first, second = (f"%{NAMES[n][0]}" for n in self.pointers[:2])
        name = self.random.choice(["rep movsb", "rep stosw", "repe cmpsb", "repne scasb", "movsl", "lodsw", "xlat", "lock cmpxchg8b (%rdi)"])
        saved = ("%rax", "%rbx", "%rcx", "%rdx", "%rsi", "%rdi")
        result = self.memory(1)
        return [*(f"push {each}" for each in saved), f"push {first}", f"push {second}", "pop %rdi", "mov (%rsp), %rbx", "pop %rsi", "mov $7, %eax",
                "mov $9, %edx", f"mov ${self.random.randrange(40)}, %ecx", *(["mov $5, %ebx"] if "8b" in name else []), name,
                "lea (%rcx, %rax), %eax", "mov %al, globals(%rip)", *(f"pop {each}" for each in reversed(saved)), f"setz {result}"]

    def branch(self, depth):
        end, body = self.label(), self.sequence(depth + 1, 6)
        kind = self.random.randrange(7)
        if kind == 0:
            return [f"jmp {end}", *body, f"{end}:"]
        if kind == 1:
            register = self.register()
            return [f"lea {end}(%rip), {register}", f"jmp *{register}", "ud2", f"{end}:", f"mov $1, {register}"]
        if kind == 2:
            self.callees += [f"{end}:", *body, "ret"]
            return [f"call {end}"]
        if kind == 3:
            return ["pushq $3", f"{end}:", *body, "decq (%rsp)", f"jnz {end}", "lea 8(%rsp), %rsp"]
        if kind == 4 and RCX in self.data:
            return ["mov $3, %ecx", f"{end}:", "not %ecx", "not %ecx", f"{self.random.choice(['loop', 'loope', 'loopne'])} {end}"]
        return [f"j{self.random.choice(CONDITIONS)} {end}", *body, f"{end}:"]

    def sequence(self, depth, length):
        kinds = [self.arithmetic] * 10 + [self.single] * 6 + [self.vector] * 2 + [self.fixed_registers] + [lambda: self.branch(depth)] * (4 - 2 * depth)
        return [line for _ in range(self.random.randint(1, length)) for line in self.random.choice(kinds)()]

    def text(self):
        saved = ("%rbx", "%rbp", "%r12", "%r13", "%r14", "%r15")
        load = [f"mov state+{8 * n}(%rip), %{names[0]}" for n, names in enumerate(NAMES)]
        for pointer, offset in zip(self.pointers, POINTER_OFFSETS):
            load += [f"mov block(%rip), %{NAMES[pointer][0]}", f"add ${offset}, %{NAMES[pointer][0]}"]
        store = [f"sub block(%rip), %{NAMES[pointer][0]}" for pointer in self.pointers]
        store += [f"mov %{names[0]}, state+{8 * n}(%rip)" for n, names in enumerate(NAMES)]
        body = self.sequence(0, 60)
        return [".balign 16", f"f{self.seed}:", *(f"push {each}" for each in saved), *load, f"mov $1, %{NAMES[self.index][0]}",
                *(f"movups state+{8 * n}(%rip), %xmm{n}" for n in range(16)), "cmpq $0, state(%rip)", *body, "pushf", "popq state+120(%rip)",
                *store, *(f"movups %xmm{n}, state+{128 + 16 * n}(%rip)" for n in range(16)), *(f"pop {each}" for each in reversed(saved)), "ret",
                *self.callees]


def assembly(seeds):
    lines = [".text", ".balign 4096", ".globl code_start, code_end, functions, state, globals, block", "code_start:"]
    for seed in seeds:
        lines += Function(seed).text()
    lines += [".balign 4096", "code_end:", ".data", ".balign 64", "state: .zero 384", "globals: .zero 64", "block: .quad 0", "functions:",
              *(f".quad f{seed}" for seed in seeds), ".quad 0", '.section .note.GNU-stack, "", @progbits']
    return "\n".join(lines) + "\n"
