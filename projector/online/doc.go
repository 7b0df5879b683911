// Package online learns a projection from a stream of labelled rows. It is the whole of klproj's
// learning, without Kafka or Arrow: the stage, fit and compare all use it.
//
// A [Learner] takes rows with [Learner.Add] or [AddBatch]. It screens out wild rows, keeps the
// moments and a sample of the others, and lets the past fade. [Learner.Refit] returns the model to
// use, and fits a new one when that is due. The example is a whole program.
//
// A learner reads no clock. What it holds depends only on the rows and timestamps that it was
// given, so a replay gives the same state. [Learner.MarshalBinary] saves that state, [Restore]
// reads it back, and [Merge] combines the learners of several shards of one stream.
//
// # Wild rows
//
// One fill value, such as −9999, would decide a covariance for ever. So a row with a value far
// beyond the range of its column is held back from the moments, and so are the first rows, which
// have no range to be judged by. Each fit includes the held rows that look honest by then. A held
// row becomes honest if later values fill the gap, if most of its class is as far out, or if the
// stream has shifted. docs/method.md has the rules.
package online
