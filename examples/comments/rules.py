"""Labeling functions for the comments beside this file. Each returns a class, or None."""


def asks_to_subscribe(row):
    return "spam" if "subscribe" in row.text.lower() else None


def promises_money(row):
    return "spam" if "free" in row.text or "money" in row.text else None


def about_the_song(row):
    return "ham" if "song" in row.text or "chorus" in row.text else None


def praises(row):
    return "ham" if "love" in row.text or "chills" in row.text else None


RULES = [asks_to_subscribe, promises_money, about_the_song, praises]
