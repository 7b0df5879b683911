// Package fault turns Kafka's error codes into the errors that the stage acts on. Both clients
// use it, so they agree on what can be tried again.
package fault

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/twmb/franz-go/pkg/kerr"

	"github.com/klproj/klproj/pipeline"
)

// Code returns the error for a code in a broker's reply, or nil for zero. The error wraps the
// code's [kerr.Error], and one of pipeline's sentinel errors unless the fault is a passing one.
// Right names the ACL that the request needs, and detail is the broker's own text, if any.
func Code(code int16, right, detail string) error {
	cause := kerr.TypedErrorForCode(code)
	if cause == nil {
		return nil
	}
	e := &brokerError{cause: cause, text: cause.Message}
	switch cause {
	case kerr.UnknownTopicOrPartition, kerr.UnknownTopicID:
		e.kind = pipeline.ErrNoTopic
	case kerr.OffsetOutOfRange:
		e.kind = pipeline.ErrOutOfRange
	case kerr.MessageTooLarge, kerr.RecordListTooLarge:
		e.kind = pipeline.ErrTooLarge
	case kerr.InvalidRecord, kerr.InvalidTimestamp:
		e.kind = pipeline.ErrBadRecord
	case kerr.UnknownMemberID, kerr.IllegalGeneration, kerr.RebalanceInProgress, kerr.FencedInstanceID,
		kerr.ProducerFenced, kerr.InvalidProducerEpoch:
		e.kind = pipeline.ErrFenced
	case kerr.TopicAuthorizationFailed, kerr.GroupAuthorizationFailed, kerr.ClusterAuthorizationFailed,
		kerr.TransactionalIDAuthorizationFailed:
		e.kind, e.text = pipeline.ErrRefused, fmt.Sprintf("this user needs the right to %s (%s)", right, cause.Message)
		return e
	case kerr.InvalidSessionTimeout:
		e.kind, e.text = pipeline.ErrRefused,
			"the session timeout is outside the broker's group.min.session.timeout.ms and group.max.session.timeout.ms"
	case kerr.InconsistentGroupProtocol:
		e.kind, e.text = pipeline.ErrRefused, "another kind of consumer uses this group: give the stage another name"
	case kerr.InvalidTopicException, kerr.InvalidGroupID, kerr.InvalidPartitions, kerr.InvalidReplicationFactor,
		kerr.InvalidConfig, kerr.InvalidRequest, kerr.InvalidRequiredAcks,
		kerr.InvalidTransactionTimeout, kerr.PolicyViolation, kerr.GroupMaxSizeReached, kerr.UnsupportedVersion,
		kerr.UnsupportedForMessageFormat, kerr.UnsupportedCompressionType, kerr.SaslAuthenticationFailed,
		kerr.UnsupportedSaslMechanism:
		e.kind = pipeline.ErrRefused
	}
	if detail != "" {
		e.text += " " + strconv.Quote(detail)
	}
	return e
}

// Declined tells whether the broker turned a record batch away for what it holds. The publisher
// stays good after that.
func Declined(err error) bool {
	return errors.Is(err, pipeline.ErrTooLarge) || errors.Is(err, pipeline.ErrBadRecord)
}

// Refused returns an error that wraps [pipeline.ErrRefused].
func Refused(format string, args ...any) error {
	return fmt.Errorf("%w: %w", pipeline.ErrRefused, fmt.Errorf(format, args...))
}

type brokerError struct {
	kind  error
	cause *kerr.Error
	text  string
}

func (e *brokerError) Error() string {
	if e.kind == nil {
		return e.text
	}
	return e.kind.Error() + ": " + e.text
}

func (e *brokerError) Unwrap() []error {
	if e.kind == nil {
		return []error{e.cause}
	}
	return []error{e.kind, e.cause}
}
