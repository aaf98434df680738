"""Running an experiment: tasks, workers, stop rules and progress."""
