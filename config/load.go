package config

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/klproj/klproj/internal/spelling"
)

const variablePrefix = "KLPROJ_"

// Sources are the places that settings come from, the later winning.
type Sources struct {
	File        string            // a YAML file; if empty, the one that KLPROJ_CONFIG names, if any
	Environment []string          // as from os.Environ; an empty variable counts as unset
	Flags       map[string]string // by key
}

// given is one value as the user wrote it.
type given struct {
	key, text string
	origin    string // where, for an error
}

// Load lays the sources over the defaults and checks the result. With keys, it takes and checks
// those settings alone, so that one file can serve commands that need different parts of it.
func Load(from Sources, keys ...string) (Settings, error) {
	values, err := from.values()
	if err != nil {
		return Settings{}, err
	}
	settings := Default()
	entries := slices.DeleteFunc(table(), func(e entry) bool {
		return len(keys) > 0 && !slices.Contains(keys, e.Key)
	})
	origins := map[string]string{}
	for _, e := range entries {
		for _, value := range values {
			if value.key != e.Key {
				continue
			}
			if err := parse(e.field(&settings), value.text); err != nil {
				return Settings{}, fmt.Errorf("%s: %w", value.origin, err)
			}
			origins[e.Key] = value.origin
		}
	}
	// A wrong value is the more useful report, so missing ones come second.
	for _, wasGiven := range []bool{true, false} {
		for _, e := range entries {
			if origin, ok := origins[e.Key]; ok == wasGiven {
				if err := e.validate(&settings, cmp.Or(origin, e.Key)); err != nil {
					return Settings{}, err
				}
			}
		}
	}
	return settings, nil
}

func (from Sources) values() ([]given, error) {
	variables, file, err := readEnvironment(from.Environment)
	if err != nil {
		return nil, err
	}
	var values []given
	if file = cmp.Or(from.File, file); file != "" {
		if values, err = readFile(file); err != nil {
			return nil, err
		}
	}
	values = append(values, variables...)
	known := allKeys()
	for _, key := range slices.Sorted(maps.Keys(from.Flags)) {
		if !slices.Contains(known, key) {
			return nil, fmt.Errorf("unknown flag --%s", key)
		}
		values = append(values, given{key, from.Flags[key], "--" + key})
	}
	return values, nil
}

// readEnvironment refuses a variable that looks like a misspelt setting, and passes over other
// unknown ones: Kubernetes sets KLPROJ_PORT and more for a service named klproj.
func readEnvironment(environment []string) (values []given, file string, err error) {
	known := allKeys()
	for _, variable := range environment {
		name, text, _ := strings.Cut(variable, "=")
		rest, ours := strings.CutPrefix(name, variablePrefix)
		key := normalKey(rest)
		switch {
		case !ours || text == "":
		case key == "config":
			file = text
		case slices.Contains(known, key):
			values = append(values, given{key, text, name})
		default:
			if near, ok := spelling.Nearest(key, known); ok {
				return nil, "", fmt.Errorf("unknown variable %s: did you mean %s?", name, Setting{Key: near}.Variable())
			}
		}
	}
	return values, file, nil
}

func normalKey(key string) string {
	return strings.ReplaceAll(strings.ToLower(key), "_", "-")
}

func allKeys() []string {
	var keys []string
	for _, e := range table() {
		keys = append(keys, e.Key)
	}
	return keys
}
