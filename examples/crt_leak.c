/* Leak detection as it is written for Visual Studio. */
#define _CRTDBG_MAP_ALLOC
#include <crtdbg.h>

int main(void)
{
    _CrtSetDbgFlag(_CRTDBG_ALLOC_MEM_DF | _CRTDBG_LEAK_CHECK_DF);
    char *greeting = _strdup("hello");
    puts(greeting);
    return 0;
}
