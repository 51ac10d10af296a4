/* Structs that start with another, as C inherits, and a true array of that base. */
#include <stdio.h>
#include <stdlib.h>

struct object {
    int kind, references;
};

struct string {
    struct object base;
    char *text;
    long length;
};

struct name {
    struct string base;
    long hash;
};

struct object *objects[3];

int main(void)
{
    objects[0] = &((struct string *)calloc(1, sizeof(struct string)))->base;
    struct name *name = calloc(1, sizeof *name);
    objects[1] = &name->base.base;
    objects[2] = calloc(100, sizeof(struct object));
    puts("ready");
    fflush(stdout);
    getchar();
}
