"""Making labelled music: compose parts, play them on samples or soundfonts, and mix them."""
