// Package projector finds a linear map from many features to a few dimensions
// that keeps labelled classes apart, and applies it.
//
// It needs only each class's mean and covariance, which package stats gathers
// from any number of rows. If the set also keeps a sample of rows, the default
// method refines its result on them. Package online does all that for a stream.
//
// How far apart two classes are is measured by the Kullback–Leibler divergence
// (KL). KL sees a difference in spread as well as in position, so it finds
// directions that linear discriminant analysis misses, and more than K − 1 of
// them for K classes.
//
//	model, err := projector.Fit(ctx, set, projector.Options{Dims: 4})
//	out, err := projector.Apply(model.Prepare(), nil, rows)
//
// A [Model] is plain data: y = Matrix · (x − Center). Save it with json.Marshal
// and read it with [ParseModel].
//
// # Methods
//
//	auto            any number of classes; a harmonic mean of KL over all pairs, then refined on rows
//	large-mu        two classes; Algorithm 1 of the paper
//	small-mu        two classes; Algorithm 2
//	regime          two classes; whichever of those the paper's rule picks
//	gradient        two classes; Adam on KL, from both algorithms or from [Options.Start]
//	lda             Fisher's discriminants, the class means weighted by their priors
//	lda-unweighted  the same with equal weights
//	lol             differences of the means, then pooled principal components
//	pca             principal components
//
// The paper is Chen and Kortje, "Divergence Maximizing Linear Projection for
// Supervised Dimension Reduction". Use auto on real data. The paper's methods
// are exact for Gaussians with known parameters, and on real data they chase
// directions in which one class barely varies.
//
// # Refits
//
// Two fits of nearly the same data can have flipped or turned axes, which breaks
// whatever was trained on the first one's output. Give the model in use as
// [Options.Previous], and the refit is turned onto its axes. With
// [Options.MinGain], a refit that is hardly better keeps the matrix as it is.
//
// # Divergences
//
// [Divergences] compares two classes, and [Model.Project] gives a class's moments
// after projection. Every model carries [Diagnostics] on what it keeps.
//
// The package does no I/O and keeps no state. docs/method.md has the mathematics.
package projector
