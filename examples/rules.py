"""Labeling functions for examples/data. Each returns a class, or None to abstain."""


def mentions_money(item):
    return "billing" if any(word in item.text for word in ("charged", "refund")) else None


def mentions_courier(item):
    return "delivery" if any(word in item.text for word in ("courier", "parcel")) else None


RULES = [mentions_money, mentions_courier]
