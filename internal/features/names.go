package features

import (
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"github.com/klproj/klproj/internal/arrowipc"
)

// validText escapes text that is not UTF-8, which a model's JSON could not hold.
func validText(text string) string {
	if utf8.ValidString(text) {
		return text
	}
	quoted := strconv.Quote(text)
	return quoted[1 : len(quoted)-1]
}

// fold is the same for names that differ only in case, or in how their accents are stored.
func fold(name string) string {
	if !strings.ContainsFunc(name, func(r rune) bool { return r >= utf8.RuneSelf }) {
		return strings.ToLower(name)
	}
	return norm.NFC.String(cases.Fold().String(name))
}

// matchesGlob is path.Match, but a name's slash is nothing special. A malformed glob matches nothing.
func matchesGlob(pattern, name string) bool {
	matched, _ := path.Match(strings.ReplaceAll(pattern, "/", "\x00"), strings.ReplaceAll(name, "/", "\x00"))
	return matched
}

// picker finds the names that a pattern picks.
type picker struct {
	exact, folded map[string][]int
}

func newPicker(names []string) picker {
	p := picker{make(map[string][]int, len(names)), make(map[string][]int, len(names))}
	for i, name := range names {
		p.add(name, i)
	}
	return p
}

func (p picker) add(name string, i int) {
	p.exact[name] = append(p.exact[name], i)
	name = fold(name)
	p.folded[name] = append(p.folded[name], i)
}

// named finds a name as it is written or, failing that, in another case.
func (p picker) named(name string) []int {
	if found := p.exact[name]; found != nil {
		return found
	}
	return p.folded[fold(name)]
}

// pick reads a pattern as a name, and failing that as a glob, again in any case if need be.
func (p picker) pick(pattern string) (found []int, byName bool) {
	if found = p.named(pattern); found != nil || !strings.ContainsAny(pattern, "*?[") {
		return found, true
	}
	for _, names := range []map[string][]int{p.exact, p.folded} {
		for name, places := range names {
			if matchesGlob(pattern, name) {
				found = append(found, places...)
			}
		}
		if pattern = fold(pattern); found != nil {
			break
		}
	}
	slices.Sort(found)
	return slices.Compact(found), false
}

// Pick marks the names that patterns give in full, and those that they match in any way.
func Pick(patterns, names []string) (named, matched []bool) {
	named, matched = make([]bool, len(names)), make([]bool, len(names))
	p := newPicker(names)
	for _, pattern := range patterns {
		found, byName := p.pick(pattern)
		for _, i := range found {
			named[i], matched[i] = named[i] || byName, true
		}
	}
	return named, matched
}

// Results of a search by name.
const (
	absent   = -1
	repeated = -2
)

// find returns the one place of a name, or absent or repeated.
func (p picker) find(name string) int {
	switch found := p.named(name); len(found) {
	case 0:
		return absent
	case 1:
		return found[0]
	}
	return repeated
}

func sourcePicker(sources []source) picker {
	names := make([]string, len(sources))
	for i, s := range sources {
		names[i] = s.name
	}
	return newPicker(names)
}

// findLabel returns the label's column, or absent. The empty name is that of no label.
func findLabel(schema *arrowipc.Schema, name string) (int, error) {
	p, folded := newPicker(nil), fold(name)
	for i, f := range schema.Fields {
		if name != "" && fold(f.Name) == folded {
			p.add(f.Name, i)
		}
	}
	if column := p.find(name); column != repeated {
		return column, nil
	}
	return absent, occursTwice("label", name)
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
func List(names []string) string { return shortList("%.40q", names) }

// Summary is [List] without the quotes, for a log that adds its own.
func Summary(names []string) string { return shortList("%.40s", names) }

func shortList(format string, names []string) string {
	const first, last = 6, 2
	var shown []string
	for i, name := range names {
		if len(names) <= first+last+1 || i < first || i >= len(names)-last {
			shown = append(shown, fmt.Sprintf(format, name))
		} else if i == first {
			shown = append(shown, fmt.Sprintf("%d more", len(names)-first-last))
		}
	}
	if len(shown) == 0 {
		return "none"
	}
	return strings.Join(shown, ", ")
}

// NeedLabel refuses a schema that has no column for the label.
func NeedLabel(schema *arrowipc.Schema, name string) error {
	column, err := findLabel(schema, name)
	if err != nil || column != absent {
		return err
	}
	return fmt.Errorf("no column is named %.60q; give the column of classes with --label, one of %s", name, ColumnList(schema))
}
