"""From the selected samples and the background's templates to a statistical model, and its results."""
