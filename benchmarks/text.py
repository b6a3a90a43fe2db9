"""Texts and their embeddings: agreement with CLINC150's intents, time and memory."""

from collections import Counter
from functools import partial
from itertools import chain, product
from statistics import median

import numpy as np
from river import cluster, feature_extraction
from sklearn.cluster import KMeans, MiniBatchKMeans
from sklearn.feature_extraction.text import HashingVectorizer, TfidfTransformer, TfidfVectorizer
from sklearn.metrics import normalized_mutual_info_score

from trimstream.streaming import RobustKMeans

from .measuring import peak_megabytes, table, timed
from .real_streams import clinc_texts, load

K, SEEDS = 150, range(3)


def ours(rows, seed, metric="euclidean", refresh=False):
    model = RobustKMeans(K, seed=seed, metric=metric)
    model.learn_many(rows)
    if refresh:
        model.refresh()
    return partial(model.clustering.predict, nearest=True)


def hashed(texts):
    return TfidfTransformer().fit_transform(
        HashingVectorizer(alternate_sign=False, norm=None).transform(texts)
    )


def agreement(texts, intents, embeddings):
    own = {
        "trimstream": ours,
        "cosine": partial(ours, metric="cosine"),
        "refreshed": partial(ours, refresh=True),
    }
    mini_batch = {
        "MiniBatchKMeans.fit": lambda rows, seed: (
            MiniBatchKMeans(K, random_state=seed).fit(rows).predict
        )
    }
    full = {"KMeans": lambda rows, seed: KMeans(K, random_state=seed).fit(rows).predict}
    forms = {
        "TF-IDF": (TfidfVectorizer().fit_transform(texts), own | mini_batch),
        "hashed": (hashed(texts), own),
    }
    orders = np.random.default_rng(0).permutation(len(texts)), np.arange(len(texts))
    for form, (rows, runs) in (forms | {"embeddings": (embeddings, own | full)}).items():
        ours(rows[:9000], 0)
        for name, run in runs.items():
            turns = [[timed(partial(run, rows[order], seed)) for seed in SEEDS] for order in orders]
            scores = (
                np.mean([normalized_mutual_info_score(intents, label(rows)) for _, label in turn])
                for turn in turns
            )
            yield form, name, *scores, median(seconds for turn in turns for seconds, _ in turn)


def growth(texts):
    """Each repeat of the texts spells its rarer words anew, and adds a word to every text."""
    common = {word for word, count in Counter(" ".join(texts).split()).items() if count >= 20}

    def run(repeats):
        model = RobustKMeans(K, seed=0, metric="cosine")
        for turn, (row, text) in product(range(repeats), enumerate(texts)):
            words = (word if word in common else f"{word}/{turn}" for word in text.split())
            model.learn_one({**dict.fromkeys(words, 1.0), f"{turn}/{row}": 1.0})
        return len(model.centers) and len(model.summary.features)

    for repeats in 1, 3, 10, 30:
        megabytes, (seconds, n_names) = peak_megabytes(partial(timed, partial(run, repeats)))
        yield f"{repeats * len(texts):,}", seconds, megabytes, f"{n_names:,}"


def row_rate(texts):
    def rate(model, some):
        pipeline = feature_extraction.TFIDF() | model
        for text in some:
            pipeline.predict_one(text)
            pipeline.learn_one(text)

    some = texts[:: len(texts) // 1500]
    own, peer = (
        timed(partial(rate, model, some))[0]
        for model in (RobustKMeans(K, seed=0), cluster.KMeans(K, seed=0))
    )
    yield f"`TFIDF() | model`, {len(some):,} texts: our rate over river's `KMeans`", peer / own


def out_of_scope(texts, intents, embeddings):
    """The "oos" questions are 5% of the stream, and so is the budget."""
    for form, rows in {
        "TF-IDF": TfidfVectorizer().fit_transform(texts),
        "embeddings": embeddings,
    }.items():
        model = RobustKMeans(K, seed=0, metric="cosine")
        model.learn_many(rows)
        yield (
            f'share of the "oos" questions flagged, by {form}',
            (model.predict_many(rows)[intents == "oos"] < 0).mean(),
        )


def main(folder):
    try:
        (texts, intents), embeddings = zip(*clinc_texts(folder), strict=True), load("clinc", folder)
    except FileNotFoundError:
        print(f"clinc is not in {folder}/: docs/benchmarks.md says where to get it")
        return
    intents, rows = np.array(intents), hashed(texts)
    table(
        ["rows", "by", "NMI, shuffled", "as recorded", "seconds"],
        agreement(texts, intents, embeddings),
    )
    table(["texts", "seconds", "peak MB", "words held"], growth(texts))
    memory = "peak MB on the hashed texts", peak_megabytes(lambda: ours(rows, 0)(rows))[0]
    table(
        ["what", "measured"],
        chain([memory], row_rate(texts), out_of_scope(texts, intents, embeddings)),
    )
