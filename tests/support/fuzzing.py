"""Seeded damage to sample files. SPOKEWISE_FUZZ multiplies the number of tries."""

import os
import random
import re

PIECES = [
    *(bytes([k]) for k in b',;\t\n\r "#[]{}=:.-0\0\x1a\xff\xfe\x81\\|~<'),
    *b"nan inf -1 1e308 1e999 1e-320 1,234 1.234,5 1_0 0x1 Total All null true [] {} 99999999999999999999".split(),
    *b"origin destination period class scenario probability site lat lon x y capacity flow km sep= := Origin".split(),
    *(text.encode() for text in ("\ufeff", "İ", "²", "٣", "\u2028", "\x85", "\\ud800", "1979-05-27", "9" * 5000)),
]


def damaged(samples, tries, seed=0):
    """Yield copies of the samples with words replaced, lines moved and bytes cut out."""
    rng = random.Random(seed)
    for _ in range(tries * int(os.environ.get("SPOKEWISE_FUZZ", 1))):
        content = rng.choice(samples)
        for _ in range(rng.choice([1, 1, 1, 2, 3, 8])):
            parts = re.split(rng.choice([rb"([\w.]+)", rb"([\w.]+)", rb"(.*\n)", rb"(.)"]), content)
            k = rng.randrange(len(parts))
            move = rng.randrange(7)
            if move < 3:
                parts[k] = rng.choice(PIECES)
            elif move == 3:
                parts[k] = rng.choice(parts)
            elif move == 4:
                parts[k] *= rng.choice([0, 0, 2, 50])
            elif move == 5:
                del parts[k : k + rng.choice([2, 6, len(parts)])]
            else:
                parts[k] += rng.choice(rng.choice(samples).splitlines(keepends=True))
            content = b"".join(parts)
        yield content
