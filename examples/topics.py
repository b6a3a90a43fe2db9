"""Find the topics in a stream of texts, and show the texts that fit none.

    python examples/topics.py [FILE] [-k TOPICS]

FILE has one text on each line. Without it, the texts are made-up messages to a help desk.
"""

import argparse
import heapq
import random

from river import feature_extraction

from trimstream.streaming import RobustKMeans

SUBJECTS = [
    "card payment declined charged refund bank twice",
    "password login reset locked account forgot code",
    "parcel delivery late courier tracking address lost",
    "app crashes update screen freezes phone slow",
    "subscription cancel renewal plan monthly upgrade price",
]
FILLERS = ["please", "help", "my", "the", "is", "with", "again", "today", "why", "you"]
STRAYS = ["Do penguins have knees?", "Lovely weather for ducks", "Buy cheap watches now"]


def made_up(count=3000):
    rng = random.Random(0)
    for row in range(count):
        words = rng.sample(rng.choice(SUBJECTS).split(), 4) + rng.sample(FILLERS, 2)
        yield STRAYS[row // 1000] if row % 1000 == 700 else " ".join(rng.sample(words, 6))


def lines_of(path):
    with open(path, encoding="utf-8-sig", errors="replace") as lines:
        yield from filter(None, map(str.strip, lines))


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("file", nargs="?", metavar="FILE")
parser.add_argument("-k", type=int, default=5, metavar="TOPICS")
arguments = parser.parse_args()

model = RobustKMeans(arguments.k, outlier_fraction=0.02, metric="cosine", seed=0)
pipeline, strays = feature_extraction.TFIDF() | model, []
for row, text in enumerate(lines_of(arguments.file) if arguments.file else made_up()):
    if row > 20 * arguments.k and (score := pipeline.score_one(text)) > 1:
        strays = heapq.nlargest(5, [*strays, (score, text)])
    pipeline.learn_one(text)

model.refresh()
for label, center in model.centers.items():
    words = ", ".join(heapq.nlargest(6, center, key=center.get))
    print(f"topic {label}, {model.clustering.weights[label]:,.0f} texts: {words}")
print("\nThe texts that fitted least when they came:")
for score, text in strays:
    print(f"{score:.2f} {text[:90]!r}")
