package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/klproj/klproj/internal/spelling"
)

const largestFile = 1 << 20

// readText returns a small file as UTF-8, whichever byte-order mark an editor gave it.
func readText(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	decoded := transform.NewReader(file, unicode.BOMOverride(encoding.Nop.NewDecoder()))
	text, err := io.ReadAll(io.LimitReader(decoded, largestFile+1))
	switch {
	case err != nil:
		return nil, err
	case len(text) > largestFile:
		return nil, fmt.Errorf("%s is larger than 1 MiB", path)
	}
	for i, line := range bytes.Split(text, []byte("\n")) {
		if !utf8.Valid(line) || bytes.IndexByte(line, 0) >= 0 {
			return nil, fmt.Errorf("%s line %d is not UTF-8 text: save the file as UTF-8", path, i+1)
		}
	}
	return text, nil
}

func readFile(path string) ([]given, error) {
	root, err := readDocument(path)
	if err != nil || root == nil {
		return nil, err
	}
	if root.Kind != yaml.MappingNode {
		return nil, fmt.Errorf("%s line %d: expected lines such as \"dims: 4\"", path, root.Line)
	}
	var values []given
	known, lines := allKeys(), map[string]int{}
	for pair := range slices.Chunk(root.Content, 2) {
		name, line := pair[0].Value, pair[0].Line
		key := normalKey(name)
		if !slices.Contains(known, key) {
			return nil, fmt.Errorf("%s line %d: unknown key %q%s", path, line, keyOnly(name), spelling.Hint(key, known))
		}
		origin := fmt.Sprintf("%s line %d: %s", path, line, key)
		if first, repeated := lines[key]; repeated {
			return nil, fmt.Errorf("%s: already set on line %d", origin, first)
		}
		lines[key] = line
		if pair[1].Tag == "!!null" {
			continue
		}
		text, err := flatten(key, pair[1])
		if err != nil {
			return nil, fmt.Errorf("%s: %w", origin, err)
		}
		values = append(values, given{key, text, origin})
	}
	return values, nil
}

// keyOnly drops a value that a missing space joined to its key, since it may be a password.
func keyOnly(name string) string {
	if end := strings.IndexAny(name, ":="); end >= 0 {
		return name[:end+1]
	}
	return name
}

// The parser quotes an unknown anchor, which is what a password that starts with * looks like.
var quotedAnchor = regexp.MustCompile(`anchor '.*'`)

// readDocument returns the file's one YAML document, or nil if it is empty.
func readDocument(path string) (*yaml.Node, error) {
	text, err := readText(path)
	if err != nil {
		return nil, fmt.Errorf("settings file: %w", err)
	}
	var root *yaml.Node
	for decoder := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var document yaml.Node
		switch err := decoder.Decode(&document); {
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			reason := quotedAnchor.ReplaceAllString(strings.TrimPrefix(err.Error(), "yaml: "), "anchor")
			return nil, fmt.Errorf("%s is not valid YAML: %s", path, reason)
		case len(document.Content) == 0 || document.Content[0].Tag == "!!null":
		case root != nil:
			return nil, fmt.Errorf("%s line %d: a second YAML document; keep all settings in one", path, document.Line)
		default:
			root = document.Content[0]
		}
	}
}

// flatten writes a YAML value as it would be given in a flag, so that one parser reads both.
func flatten(key string, node *yaml.Node) (string, error) {
	if node = resolve(node); node.Kind == yaml.ScalarNode {
		return node.Value, nil
	}
	step := 1
	switch table()[slices.Index(allKeys(), key)].field(new(Settings)).(type) {
	case *[]string:
		if node.Kind == yaml.MappingNode {
			return "", errors.New("expected a list")
		}
	case *map[string]float64:
		if node.Kind == yaml.MappingNode {
			step = 2
		}
	default:
		return "", errors.New("expected a single value; quote one that starts with [ or {")
	}
	var items []string
	for parts := range slices.Chunk(node.Content, step) {
		var words []string
		for _, part := range parts {
			if part = resolve(part); part.Kind != yaml.ScalarNode {
				return "", errors.New("expected plain values, not nested ones")
			}
			words = append(words, part.Value)
		}
		items = append(items, `"`+strings.ReplaceAll(strings.Join(words, "="), `"`, `""`)+`"`)
	}
	return strings.Join(items, ","), nil
}

func resolve(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}
