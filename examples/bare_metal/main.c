#include <stdio.h>

size_t working_policies(void);
size_t all_policies(void);

int main(void) {
    size_t working = working_policies();
    printf("%zu of %zu policies work without std\n", working, all_policies());
    return working != all_policies();
}
