"""Many scenes at once: found, named, shared among workers, and summed up."""
