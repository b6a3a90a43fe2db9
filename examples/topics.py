"""Find the topics in a stream of texts, and show the texts that fit none.

    python examples/topics.py [FILE] [-k TOPICS]

FILE has one text on each line. Without it, the texts are made-up messages to a help desk.
"""

import argparse
import heapq
import random
from collections.abc import Iterable, Iterator

from river import feature_extraction

from trimstream.streaming import RobustKMeans

OUTLIER_FRACTION = 0.02  # the share of the texts that are expected to fit no topic
# Until the model has seen this many texts for each topic, even ordinary texts look strange to it.
WARM_UP_TEXTS_PER_TOPIC = 20

# How much is printed.
N_TOPIC_WORDS = 6
N_STRAYS = 5
MAX_TEXT_LENGTH = 90

# A made-up message mixes words of one subject with fillers. Each stray text hides in its own run
# of messages, late enough for the model to have warmed up.
N_SUBJECT_WORDS = 4
N_FILLER_WORDS = 2
RUN_LENGTH = 1000
STRAY_POSITION = 700
SUBJECTS = [
    "card payment declined charged refund bank twice",
    "password login reset locked account forgot code",
    "parcel delivery late courier tracking address lost",
    "app crashes update screen freezes phone slow",
    "subscription cancel renewal plan monthly upgrade price",
]
FILLERS = ["please", "help", "my", "the", "is", "with", "again", "today", "why", "you"]
STRAYS = ["Do penguins have knees?", "Lovely weather for ducks", "Buy cheap watches now"]


def made_up_texts() -> Iterator[str]:
    rng = random.Random(0)
    for stray in STRAYS:
        for position in range(RUN_LENGTH):
            subject = rng.choice(SUBJECTS)
            words = rng.sample(subject.split(), N_SUBJECT_WORDS)
            words += rng.sample(FILLERS, N_FILLER_WORDS)
            if position == STRAY_POSITION:
                yield stray
            else:
                shuffled = rng.sample(words, len(words))
                yield " ".join(shuffled)


def texts_in(path: str) -> Iterator[str]:
    """Yield the lines of a file that are not blank."""
    with open(path, encoding="utf-8-sig", errors="replace") as lines:
        for line in lines:
            if text := line.strip():
                yield text


def learn(model: RobustKMeans, texts: Iterable[str]) -> list[tuple[float, str]]:
    """Teach the model the texts, and return those that fitted least, with their scores."""
    pipeline = feature_extraction.TFIDF() | model
    warm_up = WARM_UP_TEXTS_PER_TOPIC * model.n_clusters
    strays: list[tuple[float, str]] = []
    for n_seen, text in enumerate(texts):
        if n_seen > warm_up:
            score = pipeline.score_one(text)
            if score > 1:  # the text lies beyond the radius, so it is an outlier
                strays = heapq.nlargest(N_STRAYS, [*strays, (score, text)])
        pipeline.learn_one(text)
    model.refresh()
    return strays


def print_topics(model: RobustKMeans) -> None:
    """Describe each topic by the words that weigh most in its centre."""
    for label, center in model.centers.items():
        words = heapq.nlargest(N_TOPIC_WORDS, center, key=center.get)
        n_texts = model.clustering.weights[label]
        print(f"topic {label}, {n_texts:,.0f} texts: {', '.join(words)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", nargs="?", metavar="FILE")
    parser.add_argument("-k", type=int, default=len(SUBJECTS), metavar="TOPICS")
    arguments = parser.parse_args()

    texts = texts_in(arguments.file) if arguments.file else made_up_texts()
    model = RobustKMeans(arguments.k, OUTLIER_FRACTION, metric="cosine", seed=0)
    strays = learn(model, texts)

    print_topics(model)
    print("\nThe texts that fitted least when they came:")
    for score, text in strays:
        print(f"{score:.2f} {text[:MAX_TEXT_LENGTH]!r}")


if __name__ == "__main__":
    main()
