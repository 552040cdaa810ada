//go:build !tinygo

package workout

import "fmt"

func init() {
	Unwind = func() string {
		results := make(chan int)
		for i := range 3 {
			go func() { results <- survive(2000 * i) }()
		}
		return fmt.Sprint(<-results+<-results+<-results, survive(5000))
	}
}

func survive(depth int) (n int) {
	defer func() { n = recover().(int) }()
	return descend(depth, 0)
}

func descend(depth, sum int) int {
	var frame [9]int
	if frame[depth%9] = depth; depth == 0 {
		panic(sum)
	}
	return descend(depth-1, sum+frame[3]) + frame[1]
}
