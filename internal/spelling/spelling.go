// Package spelling finds the name that a user meant to type.
package spelling

import "fmt"

// Nearest returns the known name that word is most likely a slip for, if there is one.
func Nearest(word string, known []string) (string, bool) {
	best, fewest := "", min(3, 1+(len(word)+2)/4)
	for _, name := range known {
		if len(word) > len(name)+fewest {
			continue
		}
		if n := edits(word, name); n < fewest {
			best, fewest = name, n
		}
	}
	return best, best != ""
}

// Hint returns the end of an error message that offers the nearest name, or nothing.
func Hint(word string, known []string) string {
	if name, ok := Nearest(word, known); ok {
		return fmt.Sprintf(": did you mean %q?", name)
	}
	return ""
}

// edits counts the insertions, deletions, replacements and swaps that turn a into b.
func edits(a, b string) int {
	cost := make([][]int, len(a)+1)
	for i := range cost {
		cost[i] = make([]int, len(b)+1)
		for j := range cost[i] {
			if i == 0 || j == 0 {
				cost[i][j] = i + j
				continue
			}
			replace := cost[i-1][j-1]
			if a[i-1] != b[j-1] {
				replace++
			}
			cost[i][j] = min(replace, cost[i-1][j]+1, cost[i][j-1]+1)
			if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				cost[i][j] = min(cost[i][j], cost[i-2][j-2]+1)
			}
		}
	}
	return cost[len(a)][len(b)]
}
