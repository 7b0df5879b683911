package config

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"net"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

var errRequired = errors.New("required")

// validate runs the entry's check. origin names the setting as the user gave it.
func (e entry) validate(s *Settings, origin string) error {
	if e.check == nil {
		return nil
	}
	switch err := e.check(s); {
	case err == nil:
		return nil
	case errors.Is(err, errRequired):
		return fmt.Errorf("%s is required: give --%s %s, or set %s", e.Key, e.Key, e.Value, e.Variable())
	default:
		return fmt.Errorf("%s: %w", origin, err)
	}
}

func required(value string, _ *Settings) error {
	if value == "" {
		return errRequired
	}
	return nil
}

func atLeast[T cmp.Ordered](least T) func(T, *Settings) error {
	return func(value T, _ *Settings) error {
		if cmp.Less(value, least) { // unlike <, it also catches NaN
			return fmt.Errorf("%v is below the least allowed, %v", value, least)
		}
		return nil
	}
}

func oneOf(allowed ...string) func(string, *Settings) error {
	return func(value string, _ *Settings) error {
		if !slices.Contains(allowed, value) {
			return fmt.Errorf("%q is not %s", value, alternatives(allowed))
		}
		return nil
	}
}

func alternatives(words []string) string {
	last := len(words) - 1
	return strings.Join(words[:last], ", ") + " or " + words[last]
}

const longestTopic = 249 // Kafka's limit

var topicCharacters = regexp.MustCompile(`^[a-zA-Z0-9._-]+$`)

func checkTopicName(name string, longest int) error {
	switch {
	case name == "":
		return errRequired
	case !topicCharacters.MatchString(name) || name == "." || name == "..":
		return fmt.Errorf("%q cannot name a topic: use letters, digits, '.', '_' and '-'", name)
	case len(name) > longest:
		return fmt.Errorf("the name has %d characters, and the limit is %d", len(name), longest)
	}
	return nil
}

func checkName(name string, _ *Settings) error {
	return checkTopicName(name, longestTopic-len("-rejected"))
}

func checkInput(topic string, s *Settings) error {
	if rest, ok := strings.CutPrefix(topic, s.Name+"-"); ok && slices.Contains([]string{"state", "models", "rejected"}, rest) {
		return fmt.Errorf("%q is one of the stage's own topics: choose another topic or another name", topic)
	}
	return checkTopicName(topic, longestTopic)
}

func checkOutput(topic string, s *Settings) error {
	if topic != "" && topic == s.Input {
		return fmt.Errorf("%q is also the input, so the stage would read its own output", topic)
	}
	return checkInput(topic, s)
}

func checkHalfLife(halfLife time.Duration, _ *Settings) error {
	const least = 100 * time.Millisecond // record timestamps count in milliseconds
	if halfLife != 0 && halfLife < least {
		return fmt.Errorf("%v is neither 0 nor at least %v", halfLife, least)
	}
	return nil
}

func checkPriorities(priorities map[string]float64, _ *Settings) error {
	for _, label := range slices.Sorted(maps.Keys(priorities)) {
		if weight := priorities[label]; !(weight > 0) || math.IsInf(weight, 0) {
			return fmt.Errorf("class %q has %v, and a priority must be above 0", label, weight)
		}
	}
	return nil
}

func checkShrinkage(share *float64, _ *Settings) error {
	if share == nil || (*share >= 0 && *share <= 1) {
		return nil
	}
	return fmt.Errorf("%v is not between 0 and 1", *share)
}

// checkOutliers allows the zero value, for programs that fill in Settings themselves.
func checkOutliers(action string, s *Settings) error {
	return oneOf(SkipOutliers, KeepOutliers)(cmp.Or(action, SkipOutliers), s)
}

func checkBrokers(brokers []string, _ *Settings) error {
	if len(brokers) == 0 {
		return errRequired
	}
	for _, broker := range brokers {
		if !isAddress(broker) {
			return fmt.Errorf("%q is not HOST:PORT, such as 127.0.0.1:9092", withoutCredentials(broker))
		}
	}
	return nil
}

// withoutCredentials hides the password of an address written as a URL.
func withoutCredentials(address string) string {
	if at := strings.LastIndex(address, "@"); at >= 0 {
		return hidden + address[at:]
	}
	return address
}

func checkListen(address string, _ *Settings) error {
	if address != "" && address != "off" && !isAddress(address) {
		return fmt.Errorf("%q is not HOST:PORT, such as 127.0.0.1:8080, or off", address)
	}
	return nil
}

func isAddress(address string) bool {
	host, port, err := net.SplitHostPort(address)
	if err != nil || strings.ContainsAny(host, "/@ ") {
		return false
	}
	_, err = strconv.ParseUint(port, 10, 16)
	return err == nil
}

func checkCertificate(path string, s *Settings) error {
	if path != "" && s.Kafka.TLSKey == "" {
		return errors.New("a client certificate needs tls-key too")
	}
	return nil
}

func checkKey(path string, s *Settings) error {
	if path != "" && s.Kafka.TLSCert == "" {
		return errors.New("a client key needs tls-cert too")
	}
	return nil
}

func checkUser(user string, s *Settings) error {
	if s.Kafka.SASL != "none" {
		return required(user, s)
	}
	if user != "" {
		return errors.New("a user needs a mechanism: set sasl to plain, scram-sha-256 or scram-sha-512")
	}
	return nil
}

func checkPassword(password Secret, s *Settings) error {
	switch file := s.Kafka.SASLPasswordFile; {
	case password != "" && file != "":
		return errors.New("sasl-password-file is set too: keep one of them")
	case password == "" && file == "" && s.Kafka.SASL != "none":
		return errors.New("SASL needs a password: set KLPROJ_SASL_PASSWORD, or give --sasl-password-file")
	}
	return nil
}
