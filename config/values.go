package config

import (
	"encoding/csv"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// parse stores text in the field that target points to.
func parse(target any, text string) (err error) {
	trimmed := strings.TrimSpace(text)
	switch field := target.(type) {
	case *Secret:
		*field = Secret(text)
	case *string:
		*field = trimmed
	case *[]string:
		*field, err = parseList(trimmed)
	case *bool:
		*field, err = parseSwitch(trimmed)
	case *int:
		if *field, err = strconv.Atoi(trimmed); err != nil {
			return fmt.Errorf("%q is not a whole number", text)
		}
	case *int64:
		*field, err = parseSize(trimmed)
	case *float64:
		*field, err = parseNumber(trimmed)
	case **float64:
		if *field = nil; trimmed != "auto" {
			*field = new(float64)
			**field, err = parseNumber(trimmed)
		}
	case *time.Duration:
		if *field, err = time.ParseDuration(trimmed); err != nil {
			return fmt.Errorf("%q is not a duration, such as 500ms, 30s or 24h", text)
		}
	case *map[string]float64:
		*field, err = parseWeights(trimmed)
	}
	return err
}

// format writes a default as a user would type it. It is empty for one that goes without saying.
func format(target any) string {
	switch field := target.(type) {
	case *string:
		return *field
	case *int:
		return strconv.Itoa(*field)
	case *int64:
		if *field%(1<<30) == 0 {
			return fmt.Sprintf("%dGiB", *field>>30)
		}
		return fmt.Sprintf("%dMiB", *field>>20)
	case *float64:
		return fmt.Sprint(*field)
	case **float64:
		return "auto"
	case *time.Duration:
		return field.String()
	}
	return ""
}

// parseList splits at commas. Double quotes protect a name that holds one, as in CSV.
func parseList(text string) ([]string, error) {
	if text == "" {
		return nil, nil
	}
	reader := csv.NewReader(strings.NewReader(text))
	reader.TrimLeadingSpace, reader.LazyQuotes, reader.FieldsPerRecord = true, true, -1
	lines, err := reader.ReadAll()
	if err != nil {
		return nil, fmt.Errorf("not a list separated by commas: %w", err)
	}
	var items []string
	for _, line := range lines {
		for _, item := range line {
			if item = strings.TrimSpace(item); item != "" {
				items = append(items, item)
			}
		}
	}
	return items, nil
}

func parseSwitch(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "yes", "on", "1":
		return true, nil
	case "false", "no", "off", "0":
		return false, nil
	}
	return false, fmt.Errorf("%q is not true or false", text)
}

func parseNumber(text string) (float64, error) {
	number, err := strconv.ParseFloat(text, 64)
	if err != nil || math.IsNaN(number) || math.IsInf(number, 0) {
		return 0, fmt.Errorf("%q is not a number, such as 0.25", text)
	}
	return number, nil
}

func parseSize(text string) (int64, error) {
	units := map[string]float64{
		"": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
		"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
		"ki": 1 << 10, "mi": 1 << 20, "gi": 1 << 30, "ti": 1 << 40,
	}
	unit := strings.TrimLeft(text, "0123456789.")
	number, err := parseNumber(strings.TrimSuffix(text, unit))
	scale, known := units[strings.ToLower(strings.TrimSpace(unit))]
	if err != nil || !known || number*scale > 1<<60 {
		return 0, fmt.Errorf("%q is not a size, such as 256MiB or 4GiB", text)
	}
	return int64(number * scale), nil
}

func parseWeights(text string) (map[string]float64, error) {
	pairs, err := parseList(text)
	if err != nil || len(pairs) == 0 {
		return nil, err
	}
	weights := map[string]float64{}
	for _, pair := range pairs {
		equals := strings.LastIndex(pair, "=") // a label may hold one too
		if equals < 1 {
			return nil, fmt.Errorf("%q is not LABEL=WEIGHT", pair)
		}
		label := strings.TrimSpace(pair[:equals])
		if weights[label], err = parseNumber(strings.TrimSpace(pair[equals+1:])); err != nil {
			return nil, fmt.Errorf("class %q: %w", label, err)
		}
	}
	return weights, nil
}
