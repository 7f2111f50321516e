"""Private: what compiled code stands on. The jit decorators, vectors, messages and threads."""
