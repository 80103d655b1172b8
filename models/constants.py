"""The numbers that were chosen for the quality of the labels, each with its reason.

`benchmarks/ablation.py` measures what they are worth. Limits on time and memory, step sizes and the
shapes of the networks are not here: they stand beside the code that they belong to.
"""

# Workers

# Assumed of a worker where nothing in the data can tell, as with one vote an item.
USUAL_ACCURACY = 0.75
# Any estimate from counts starts with this many imagined votes, so a few real ones cannot swing it.
PRIOR_VOTES = 10.0
# How far workers differ, in log-odds. Skill varies from spammer to expert; a liking for one label
# is held tighter, because it is easily confused with the class balance of a worker's items.
SKILL_SPREAD = 1.5
BIAS_SPREAD = 0.4
# The votes on a class at which a worker's own confusions count as much as the crowd's.
OWN_CONFUSION_VOTES = 300.0
# Imagined items of each class, beside those that a worker was given. Few, so that a lopsided batch
# is not taken for the worker's bias.
BATCH_VOTES = 0.5
# With this many votes an item, the votes alone show the workers' accuracy. With fewer, `auto` takes
# more rounds with the features, and under `lsr` this share of the counts stays with majority vote.
SELF_CHECKING_VOTES = 3.0
FEW_VOTES_PULL = 0.5

# Rules

# Sources that meet this many to an item can judge each other, as workers do. Others are all taken
# for rules once the second number is the share of them that are one-class rules; or if their labels
# depend on who gave them by the third, as chi-squared a vote.
CROWD_VOTES = 2.0
RULE_SET = 0.1
RULE_HABITS = 0.2
# They are not if one of them gives several classes, and covers this share of the items.
FIRST_PASS = 0.8
# How far from chance to perfect a rule is assumed to be.
RULE_SKILL = 0.55
# How far the votes of one rule repeat each other, since they share its trigger. However often it
# fires, it teaches h_A no more than 1 / this many independent votes would.
RULE_OVERLAP = 0.02
# h_A forecasts held-out rules best by learning their triggers, so its logit scale has this limit.
RULE_LOGIT_SCALE = 1.8
# That is multiplied by this when it teaches a fine-tuned encoder, or labels beside one.
TEACHING_LOGIT_SCALE = 2.0
# A rule that covers this share of the items can set the class balance by itself, so it is checked.
# It is fully believed if it avoids this share of the conflicts that chance would give it with
# narrower rules. Even a perfect rule has some, since the narrower ones err too.
BROAD_RULE = 0.2
CREDIBLE_RULE = 0.5
# Where the class balance is in doubt, it has no vote if it is believed less than its coverage to
# this power. Imprecise rules of a rare class refute good ones too, but those are seldom so broad.
BLIND_POWER = 4.0
# A rule is a fallback if the items with no vote are under this share of those that it alone covers.
FALLBACK_GAP = 0.05
# The class balance of a job of rules is in full doubt if its posterior explains under the first
# share of the variance of the classes, and in none from the second on.
RULE_EVIDENCE = (0.3, 0.45)
# A class has at least this share of the items that its rules find. However few those are, it is at
# most the second number rarer than estimated, in log-odds.
MIN_RULE_PRECISION = 0.6
MAX_BALANCE_MARGIN = 3.0
# Past that margin a label's lead grows back this fast, so a clear label keeps its confidence.
LEAD_RECOVERY = 1.5

# Sources that err together

# Two sources are compared once they share this many items.
MIN_SHARED_ITEMS = 25
# Hard items alone make any two good workers agree about this much more than their skill explains.
USUAL_EXCESS = 0.12
# A source is called a copy once its vote counts for less than this.
COPY_SHARE = 0.75
# Sources form families if this share of the relatives of a source's relatives are its own too.
FAMILY_CLOSURE = 0.96
# Related sources are a camp once they cast this share of the votes, unless their kappa shows them
# to be exact copies. The others are a rival camp only if they agree by the last number or more.
CAMP_SHARE = 0.2
VERBATIM_KAPPA = 0.95
CAMP_KAPPA = 0.4

# The default's blend

# Each fit's weight before the evidence. One accuracy a worker leads, having the least to get wrong.
# Majority vote counts only once the others have lost most of theirs.
WEIGHTS = {"accuracy": 6.0, "confusions": 3.0, "majority": 0.03}
# Even in the even balance, a class has at most this many times its share of the votes.
RARE_CLASS = 3.0
# A fit's weight falls by a factor of e for this many nats lost in forecasting a held-out vote, for
# this move of the class balance in log ratio, and for overruling unanimous votes on this share of
# the items. None grows with the data, so more votes do not make a wrong model surer.
MISFIT = 0.11
DRIFT = 0.17
OVERRULED = 0.03
# The odds of the h_B that was trained against h_A, times its lead in shared information to this
# power. Features may share the votes' mistakes, so it takes over only at about twice the others'.
MIG_ODDS = 0.1
MIG_POWER = 3.0
SLIGHT_INFORMATION = 0.006  # as a share of the labels' entropy

# Confidence

# How far the votes on an item repeat each other in a real crowd. A mistake that all of them share
# cannot be seen in the votes, so this is assumed. The surest labels are also moved this part of the
# way to the shares of their votes. The forecasts of stored models depend on it.
OVERLAP = 0.25
# It is not assumed if one accuracy a worker forecasts the votes to within about this many nats.
INDEPENDENT_MISFIT = 0.02

# Labels

# A class gets at least this share of the items that it is expected to have, if it expects the
# second number of items. It gets only items on which it is likelier by the third than on average.
MIN_SHARE_KEPT = 0.5
MIN_CLASS_SIZE = 5.0
RESCUE_LEAD = 0.1

# Ratings on a scale

# How far raters differ in harshness, as a share of the usual error of one rating.
HARSHNESS_SPREAD = 0.3
# How far a score is moved toward the mean rating where every rater rates every item.
PANEL_HEDGE = 0.75
# Ratings stop looking like a value plus noise once confusions forecast a held-out one by this many
# nats better, give or take the second number. Confusions then get the third as their weight.
CONFUSION_LEAD = 0.1
CONFUSION_LEAD_WIDTH = 0.015
MAX_CONFUSION_WEIGHT = 0.8
# Like DRIFT, but wider, since noise spreads ratings far from the balance of their items.
CONFUSION_DRIFT = 0.5
# What h_A's forecast may do besides rising, falling or peaking along the scale.
ROUGHNESS = 0.15

# Several labels an item

# How far the log-odds of a tick differ among classes, among workers, and for one worker and class.
TICK_SPREADS = (0.25, 0.8, 0.3)
# The part of the discount for overlap that falls on the class's rarity too, without which a few
# doubtful votes could never carry a rare class.
RARITY_FADE = 0.25
# L2 on what one class says about another, and how much of that is believed. One worker's slips on
# two classes go together, which passes for a link between the classes.
L2_LINKS = 2.0
LINK_WORTH = 0.7
# How much of h_A's forecast is believed, since it learned from the votes and shares their mistakes.
FEATURE_WORTH = 2 / 3

# Gold labels

# An audit draws these shares of its items: among the most doubtful, evenly among the classes, and
# at random. More for doubt gives better labels and wider intervals.
DRAW_SHARES = (0.55, 0.3, 0.15)
# The most doubtful are this share of the items. Fewer would be alike, and stand for no others.
DOUBTFUL_ITEMS = 0.05
# How far gold is expected to move each term of the correction, as a standard deviation: the
# logit scale of the votes' forecast and of the features', the weight of each fit in the blend, that
# of one source, the log-odds of one class, and those of a usual item through its components. A few
# labels then move the terms only a little.
VOTES_SPREAD = 0.5
FEATURES_SPREAD = 0.4
FIT_SPREAD = 0.6
SOURCE_SPREAD = 1.0
CLASS_SPREAD = 0.6
COMPONENT_SPREAD = 0.8
# The correction fades as an expert skips rows, and from this share on the rest are no sample.
MAX_SKIPPED = 0.5

# Known accuracies

# How far one is from the source's accuracy on these items, and how far all are too high together.
# The first may prove larger or smaller by about the second number, in log ratio.
KNOWN_ERROR = 0.04
ROUGHNESS_SPREAD = 0.5
# Against them, each independent check of a vote holds the posterior in place as firmly as this many
# gold labels would. Where the sources are known that falls to one label for each, and for at most
# the second number of checks, since they may share a mistake that only the user knows of.
HOLDING_LABELS = 15.0
HOLDING_CHECKS = 2.0
# None is used if the contradicted sources cast this share of the known ones' votes, or if the
# labels would agree with the votes' own by less than this kappa, as a guesser's do.
REFUTED = 0.3
MIN_KAPPA = 0.1

# Training by gradient

# MIG starts h_B as sure as this many votes at most. A start that is certain leaves no gradient.
START_VOTES = 4.0
# L2 on h_B's departures from its start, in nats over the whole data. The more detailed the term,
# the more it costs.
L2_TRUST = 0.5
L2_SKILL = 1.0
L2_CROWD = 15.0
L2_OWN = 6.0
# What each vote of a rule adds to its L2_SKILL, as a factor.
L2_RULE_VOTE = 0.05
# Weak features hardly pin down the class balance, so this share of the items holds it at its start.
BALANCE_PULL = 0.05
# L2 on h_A, of which held-out votes choose one. The first is for where they cannot choose.
PENALTIES = (0.3, 3.0)
# L2 on the last layer of an encoder, which is fitted before the rest is fine-tuned.
HEAD_PENALTY = 1.0
# Training ends when a round moves h_B's forecasts by less than this.
SETTLED = 0.03

# Warnings

# A source is flagged, or cleared, once it is this likely to be guessing, or not to be.
FLAG_PROBABILITY = 0.9
# Gold or truth says nothing of a source on fewer of its votes.
MIN_CHECKED = 5
# Workers check a rule only if they voted on this share of its items, since the few that they get
# otherwise are often the hard ones.
CHECKING_COVERAGE = 0.8
# An audit of this many items settles the doubts that the other warnings raise.
SETTLING_AUDIT = 50
# The user is told once this share of the clear majorities is overruled. Strong features beside a
# weak crowd rightly overrule a fifth.
WARN_OVERRULED = 0.3
# The same for the share of the items that the class balance moves, or on which no rule fired.
WARN_SHARE = 0.15
# The same for the share of the votes that repeat others in a way that fits no family.
WARN_CORRELATED = 0.25
# The same for the share of the labels that known accuracies change.
WARN_CHANGED = 0.1
# Sources are no better than chance if their accuracy is less than this part of the way to perfect.
WARN_SKILL = 0.15
# A class has all but vanished if it keeps less than this share of the items that the votes give it.
WARN_VANISHED = 0.25
# Scores have moved far once they are this many standard deviations from the mean vote.
WARN_MOVED = 0.6
