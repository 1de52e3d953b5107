"""Each module registers families of random cases, with `trials.family`."""
