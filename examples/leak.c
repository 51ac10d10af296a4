/* Frees each user, but not the user's name. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct user {
    char *name;
};

static struct user *make_user(const char *name)
{
    struct user *user = malloc(sizeof *user);
    user->name = strdup(name);
    return user;
}

int main(void)
{
    struct user *user = make_user("dbgheap");
    printf("hello, %s\n", user->name);
    free(user);
    return 0;
}
