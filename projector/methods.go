package projector

// Methods returns the names that [Options.Method] accepts, the default first.
func Methods() []string {
	return []string{"auto", "large-mu", "small-mu", "regime", "gradient", "lda", "lda-unweighted", "lol", "pca"}
}
