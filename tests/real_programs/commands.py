"""Software that nobody here wrote: each command's words, with the variables that it needs."""
from support import ROOT, TESTS, source

PYTHON = """
import concurrent.futures, hashlib, json, multiprocessing
def work(n): return hashlib.md5(json.dumps({str(i): [i] * 5 for i in range(n)}).encode()).hexdigest()
with concurrent.futures.ThreadPoolExecutor(4) as threads: print(list(threads.map(work, range(2000, 2008))))
with multiprocessing.Pool(3) as pool: print(pool.map(work, range(2000, 2008)))
"""
NODE = """
const zlib = require('zlib'), rows = Array.from({length: 1e5}, (_, i) => ({i, s: 'x' + i}));
zlib.gzip(JSON.stringify(rows), (_, packed) => console.log(JSON.parse(zlib.gunzipSync(packed)).length));
"""
JAVA = """
public class Main { public static void main(String[] words) {
    Object nothing = null;
    try { nothing.hashCode(); } catch (NullPointerException expected) { System.out.println("caught"); }
    System.out.println(java.util.stream.IntStream.range(0, 300000).parallel().mapToObj(Integer::toString).distinct().count());
} }
"""
RUST = 'fn main() { println!("{:?}", std::thread::spawn(|| vec![1; 9]).join()); }'
FILES = {"Main.java": JAVA, "main.rs": RUST, "lines": "".join(f"{n * 7919 % 100003} line\n" for n in range(200000)),
         "script.cmake": 'foreach(n RANGE 2000)\n  string(MD5 sum "${sum}${n}")\nendforeach()\nmessage(STATUS ${sum})\n'}
HISTORY = "git init -q && for n in 1 2 3; do echo $n >> lines; git add lines; git -c user.name=a -c user.email=a@invalid commit -qm $n; done"

COMMANDS = {
    "ls": ["ls", "-lR", ROOT / "lib"],
    "sort": ["sort", "--parallel=2", "lines"],
    "coreutils": ["sh", "-c", "tac lines | cut -c1-3 | sort | uniq -c | tr 1 x | head -n 500 | sha256sum; du -s /usr/include; date -d @0; stat -c %s lines"],
    "bash": ["bash", "-c", "declare -A a; for i in {1..3000}; do a[$i]=$((i * i)); done; f() { echo ${#a[@]}; }; echo $(f); exit 3"],
    "git": ["git", "log", "--stat"],
    "perl": ["perl", "-e", 'my %h = map { $_ => [$_ x 3] } 1 .. 20000; print scalar(grep { /^1.*9$/ } sort keys %h), "\\n"'],
    "sqlite3": ["sqlite3", ":memory:", "create table t as select value, hex(value) h from generate_series(1, 20000); "
                "create index i on t(h); select count(*), max(h) from t"],
    "g++": ["g++", "-O1", "-S", "-o", "-", "-w", f"-I{TESTS}/common", source("operators.cpp")],
    "g++ -c": ["g++", "-c", "-w", f"-I{TESTS}/common", source("plugin.cpp")],
    "cmake": ["cmake", "-P", "script.cmake"],
    "gdb": ["gdb", "-nx", "-batch", "-ex", "python print(6 * 7)", "-ex", "info files", "/bin/true"],
    "xz": ["sh", "-c", "xz -T2 -1 --block-size=100k -c lines | xz -T2 -d | sha256sum"],
    "python3": ["/usr/bin/python3", "-c", "import json, re; print(json.dumps(re.findall('a.', 'abacad')))"],
    "python3 in parallel": ["/usr/bin/python3", "-c", PYTHON],
    "node": ["node", "-e", NODE],
    "luajit": ["luajit", "-e", "local t = {} for i = 1, 2e6 do t[i % 1000] = i % 7 == 0 and tostring(i) or i * 0.5 end print(t[0], t[999])"],
    "rust": ["sh", "-c", "rustc -O main.rs && ./main"],
    "java": ["java", "Main.java"],
}
VARIABLES = {"PYTHONMALLOC": "malloc", "PERL_HASH_SEED": "1", "LC_ALL": "C.UTF-8"}
