package features

import (
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/klproj/klproj/internal/arrowipc"
)

// Matches says whether a name fits a glob. Unlike a path's, a name's slash is nothing special.
func Matches(pattern, name string) bool {
	if pattern == name || !strings.ContainsAny(pattern, "*?[") {
		return pattern == name
	}
	matched, _ := path.Match(strings.ReplaceAll(pattern, "/", "\x00"), strings.ReplaceAll(name, "/", "\x00"))
	return matched // a malformed glob can still be a name
}

// match marks the sources that a pattern picks. It tries ever looser readings until one finds
// something: as a name, as a glob, and as either in any case. A struct's name picks its members.
func match(pattern string, sources []source, schema *arrowipc.Schema) []bool {
	hits := make([]bool, len(sources))
	lower := strings.ToLower(pattern)
	for _, fits := range []func(name string) bool{
		func(name string) bool { return name == pattern },
		func(name string) bool { return Matches(pattern, name) },
		func(name string) bool { return Matches(lower, strings.ToLower(name)) },
	} {
		for i, s := range sources {
			hits[i] = fits(s.name) || s.member >= 0 && fits(schema.Fields[s.column].Name)
		}
		if slices.Contains(hits, true) {
			break
		}
	}
	return hits
}

// Results of a search by name.
const (
	absent   = -1
	repeated = -2
)

// directory finds a name as it is written or, failing that, in another case.
type directory struct{ exact, folded map[string]int }

func newDirectory(sources []source) directory {
	d := directory{make(map[string]int, len(sources)), make(map[string]int, len(sources))}
	enter := func(in map[string]int, name string, i int) {
		if _, taken := in[name]; taken {
			i = repeated
		}
		in[name] = i
	}
	for i, s := range sources {
		enter(d.exact, s.name, i)
		enter(d.folded, strings.ToLower(s.name), i)
	}
	return d
}

func (d directory) find(name string) int {
	if i, found := d.exact[name]; found {
		return i
	}
	if i, found := d.folded[strings.ToLower(name)]; found {
		return i
	}
	return absent
}

// findLabel returns the label's column, or absent.
func findLabel(schema *arrowipc.Schema, name string) (int, error) {
	var candidates []source
	for i, f := range schema.Fields {
		if strings.EqualFold(f.Name, name) {
			candidates = append(candidates, source{name: f.Name, column: i})
		}
	}
	switch i := newDirectory(candidates).find(name); i {
	case absent:
		return absent, nil
	case repeated:
		return absent, occursTwice("label", name)
	default:
		return candidates[i].column, nil
	}
}

// ColumnList names a schema's columns for a message to the user.
func ColumnList(schema *arrowipc.Schema) string {
	names := make([]string, len(schema.Fields))
	for i, f := range schema.Fields {
		names[i] = f.Name
	}
	return List(names)
}

// List quotes names for a message to the user, leaving out the middle of a long list.
func List(names []string) string {
	const first, last = 6, 2
	var quoted []string
	for i, name := range names {
		if len(names) <= first+last+1 || i < first || i >= len(names)-last {
			quoted = append(quoted, fmt.Sprintf("%.40q", name))
		} else if i == first {
			quoted = append(quoted, fmt.Sprintf("… %d more …", len(names)-first-last))
		}
	}
	if len(quoted) == 0 {
		return "none"
	}
	return strings.Join(quoted, ", ")
}
