"""What the estimators that learn share: a channel model, its learner, and two filters."""
