"""From a focused image onward: what people look at."""
