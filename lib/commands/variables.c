#include "commands/variables.h"

#include "readers/locals.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

struct dh_roots *dh_roots_with_locals(struct dh_session *session)
{
    struct dh_roots *roots = dh_roots_find(session->heap);
    const struct dh_frame *function = NULL;
    DH_EACH(local, dh_locals_of(&session->target)) {
        struct dh_root root = {DH_ROOT_STACK, local->address, local->address + local->type_info->size, NULL};
        DH_EACH(thread, &roots->threads)
            root.thread = thread->id == local->stack_frame->thread ? thread : root.thread;
        if (local->function != function)
            DH_PUSH(&session->arena, &roots->preferred) = (dh_root_list){0};
        function = local->function;
        if (root.thread)
            DH_PUSH(&session->arena, &roots->preferred.items[roots->preferred.count - 1]) = root;
    }
    return roots;
}

/* The innermost one, in the first thread that has any. A pointer means what it points to. */
static bool find_local(struct dh_session *session, struct dh_addr_range *object)
{
    const struct dh_local *found = NULL;
    DH_EACH(local, dh_locals_of(&session->target))
        if (strcmp(local->name, session->operand) == 0 &&
            (!found || found->stack_frame->thread == local->stack_frame->thread))
            found = local;
    if (!found)
        return false;
    const struct dh_type_info *type_info = found->type_info;
    object->start = found->address;
    if (type_info->kind == DH_POINTER) {
        dh_read(&session->target.reader, found->address, &object->start, sizeof object->start);
        type_info = dh_pointee(found->type_info);
    }
    object->end = object->start + (type_info ? type_info->size : 0);
    return true;
}

/* Returns false if the debugger cannot evaluate the operand. */
static bool ask_debugger(struct dh_session *session, struct dh_addr_range *object)
{
    const struct dh_debugger *debugger = &session->frontend->debugger;
    const char *answer = debugger->ask ? debugger->ask("object", session->operand) : NULL;
    char *rest = NULL;
    if (!answer || !isdigit((unsigned char)*answer))
        return false;
    object->start = strtoull(answer, &rest, 10);
    object->end = object->start + strtoull(rest, NULL, 10);
    return true;
}

struct dh_addr_range dh_operand_variable(struct dh_session *session, const struct dh_roots *roots)
{
    struct dh_addr_range object = {0, 0};
    struct dh_block block;
    if (!session->operand || strchr("0123456789#{", *session->operand) ||
        (!ask_debugger(session, &object) && !find_local(session, &object)))
        return object;
    if (!dh_heap_find(session->heap, object.start, &block))
        DH_EACH(root, &roots->ranges)
            if (root->start <= object.start && object.start < dh_min(object.end, root->end))
                return object;
    session->operand = dh_sprintf(&session->arena, "0x%" PRIx64, object.start);
    return (struct dh_addr_range){0, 0};
}
