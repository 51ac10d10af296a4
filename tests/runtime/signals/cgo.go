// Recovers from faults in many goroutines, then overflows a block in C.
package main

// #include <stdlib.h>
// static void spill(void) { volatile char *volatile block = malloc(8); block[8] = 0; free((void *)block); }
import "C"

func fault(done chan bool) {
	defer func() { done <- recover() != nil }()
	var nothing *int
	*nothing = 1
}

func main() {
	done := make(chan bool)
	for i := 0; i < 100; i++ {
		go fault(done)
	}
	for i := 0; i < 100; i++ {
		if !<-done {
			panic("no fault")
		}
	}
	C.spill()
}
