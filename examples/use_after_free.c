/* Reads a node's link after freeing the node. */
#include <stdlib.h>

struct node {
    struct node *next;
};

static struct node *push(struct node *list)
{
    struct node *node = malloc(sizeof *node);
    node->next = list;
    return node;
}

int main(void)
{
    for (struct node *node = push(push(NULL)); node; node = node->next)
        free(node);
    return 0;
}
