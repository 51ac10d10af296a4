/* Checks both of its allocations, but forgets the first when the second fails. */
#include <stdlib.h>
#include <string.h>

struct user {
    char *name;
};

static struct user *make_user(const char *name)
{
    struct user *user = malloc(sizeof *user);
    if (!user)
        return NULL;
    user->name = strdup(name);
    return user->name ? user : NULL;
}

int main(void)
{
    struct user *user = make_user("dbgheap");
    if (!user)
        return 1;
    free(user->name);
    free(user);
    return 0;
}
