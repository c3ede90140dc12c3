"""Slow, plain versions of what the package computes, sharing no code with it."""

import math
from itertools import combinations, product

import numpy as np
import ot


def random_events(count, seed, spread=1.0, jets=4):
    rng = np.random.default_rng(seed)
    pt = 40 + spread * rng.exponential(40, (count, jets))
    return np.stack([pt, rng.uniform(-2.5, 2.5, pt.shape), rng.uniform(-np.pi, np.pi, pt.shape)], axis=2)


def transformed(events, seed):
    """Each event with its jets shuffled, turned, and perhaps reflected in η and in φ."""
    rng, out = np.random.default_rng(seed), np.array(events, dtype=float)
    for event in out:
        event[:] = event[rng.permutation(len(event))]
        event[:, 1] *= rng.choice([-1, 1])
        event[:, 2] = rng.choice([-1, 1]) * event[:, 2] + rng.uniform(-10, 10)
    return out


def unaligned_distance(g, h, radius):
    d_phi = np.arccos(np.clip(np.cos(g[:, None, 2] - h[None, :, 2]), -1, 1))
    cost = np.zeros((len(g) + 1, len(h) + 1))
    cost[:-1, :-1] = np.hypot(g[:, None, 1] - h[None, :, 1], d_phi)
    excess = g[:, 0].sum() - h[:, 0].sum()
    supply, demand = np.append(g[:, 0], max(-excess, 0)), np.append(h[:, 0], max(excess, 0))
    return ot.emd2(supply, demand, cost) / radius + abs(excess)


def _along_thrust(event):
    vectors = event[:, 0] * np.exp(1j * event[:, 2])
    every_signs = product((1, -1), repeat=len(event) - 1)
    longest = max((vectors[0] + vectors[1:] @ np.array(signs) for signs in every_signs), key=abs)
    return event - [0, 0, np.angle(longest)]


def distance(g, h, radius):
    g, h = np.asarray(g, float), np.asarray(h, float)
    if (g[:, 0] @ np.sinh(g[:, 1])) * (h[:, 0] @ np.sinh(h[:, 1])) < 0:
        g = g * [1, -1, 1]
    g, h = _along_thrust(g), _along_thrust(h)
    turned = [g * [1, 1, sign] + [0, 0, shift] for sign in (1, -1) for shift in (0, np.pi)]
    return min(unaligned_distance(one, h, radius) for one in turned)


def distances(x, y, radius):
    return np.array([[distance(g, h, radius) for h in y] for g in x])


def optimal_plan(a, b, cost):
    plan, log = ot.emd(a / a.sum(), b / b.sum(), np.ascontiguousarray(cost), numItermax=10**8, log=True)
    assert log["result_code"] == 1
    return plan


def selection(jets):
    """One event's (region, m_lead, m_subl, m_HH, ΔR close, ΔR other), all 0 outside the SR and the CR."""
    paired = pairing(jets)
    return paired[1:] if paired and paired[1] else (0,) * 6


def pairing(jets):
    """From rows of pT, η, φ, energy: the leading dijet's jets and then the same, anywhere in the plane; or None."""
    p = [np.array([e, pt * math.cos(phi), pt * math.sin(phi), pt * math.sinh(eta)]) for pt, eta, phi, e in jets]

    def mass(v):
        return math.sqrt(max(v[0] ** 2 - v[1:] @ v[1:], 0))

    def delta_r(pair):
        i, j = pair
        return math.hypot(jets[i][1] - jets[j][1], math.remainder(jets[i][2] - jets[j][2], 2 * math.pi))

    m, passing = mass(sum(p)), []
    for partner in (1, 2, 3):
        pairs = [(0, partner), tuple(k for k in (1, 2, 3) if k != partner)]
        lead, subl = sorted(pairs, key=lambda pair: -sum(jets[k][0] for k in pair))
        if m < 1250:
            ok = 360 / m - 0.5 < delta_r(lead) < 653 / m + 0.977 and 235 / m < delta_r(subl) < 875 / m + 0.8
        else:
            ok = delta_r(lead) < 1.5 and delta_r(subl) < 1.5
        if ok:
            passing.append((p[lead[0]] + p[lead[1]], p[subl[0]] + p[subl[1]], lead))
    if not passing:
        return None
    lead, subl, members = min(passing, key=lambda pair: abs(mass(pair[0]) - mass(pair[1])))
    m1, m2 = mass(lead), mass(subl)
    region = (
        1 if math.hypot(1 - 125 / m1, 1 - 125 / m2) < 0.16 else 2 if math.hypot(m1 - 128.75, m2 - 128.75) < 30 else 0
    )
    close = min(combinations(range(4), 2), key=delta_r)
    other = tuple(k for k in range(4) if k not in close)
    return members, region, m1, m2, mass(lead * 125 / m1 + subl * 125 / m2), delta_r(close), delta_r(other)


def whole_event(jets, threshold, loose):
    """From rows of pT, η, φ, mass and score: a tagged, paired event's description, or None."""
    good = sorted((jet for jet in jets if jet[0] > 40 and abs(jet[1]) < 2.5), key=lambda jet: (-jet[4], -jet[0]))
    tight, some = (sum(jet[4] > cut for jet in good) for cut in (threshold, loose))
    if len(good) < 4 or not (tight >= 4 or some == 3):
        return None
    four, others = (sorted((jet[:4] for jet in part), key=lambda jet: -jet[0]) for part in (good[:4], good[4:]))
    paired = pairing([(pt, eta, phi, math.hypot(pt * math.cosh(eta), mass)) for pt, eta, phi, mass in four])
    if paired is None:
        return None
    lead, region, m_lead, *_ = paired
    others = (others + [(0, 0, 0, 0)] * 4)[:4]
    found = {"tags": 4 if tight >= 4 else 3, "region": region, "m_lead": m_lead, "partner": lead}
    return found | {"jets": four, "others": others, "n_jets": len(good)}


def _four_momentum(jet):
    pt, eta, phi, mass = jet[:4]
    energy = math.hypot(pt * math.cosh(eta), mass)
    return np.array([energy, pt * math.cos(phi), pt * math.sin(phi), pt * math.sinh(eta)])


def _mass(p):
    return math.sqrt(max(p[0] ** 2 - p[1:] @ p[1:], 0))


def _pt(p):
    return math.hypot(p[1], p[2])


def dijets(four, members):
    """The four-momenta of the jets at two places, and of the other two."""
    return [sum(_four_momentum(jet) for k, jet in enumerate(four) if (k in members) == side) for side in (True, False)]


def dijet_masses(four, members):
    return [_mass(p) for p in dijets(four, members)]


def _harder_dijets(four):
    pairs = combinations(range(4), 2)
    return [pair for pair in pairs if _pt(dijets(four, pair)[0]) > _pt(dijets(four, pair)[1])]


def _delta_r(four, pair):
    one, other = (four[k] for k in pair)
    return math.hypot(one[1] - other[1], math.remainder(one[2] - other[2], 2 * math.pi))


def _cms_run2(four, *_):
    """Every pairing of the highest score."""
    m, scores = _mass(sum(map(_four_momentum, four))), {}
    for pair in combinations(range(4), 2):
        other = tuple(k for k in range(4) if k not in pair)
        if sum(four[k][0] for k in pair) > sum(four[k][0] for k in other):
            m1, m2 = dijet_masses(four, pair)
            in_box = 52 < m1 < 180 and 50 < m2 < 173
            signal = math.hypot((m1 - 127.5) / (0.1 * m1), (m2 - 122.5) / (0.1 * m2)) < 1.9
            lead = 360 / m - 0.5 < _delta_r(four, pair) < max(1.5, 650 / m + 0.5)
            subl = 235 / m < _delta_r(four, other) < max(1.5, 650 / m + 0.7)
            bosons = ((91, 91, 2.6), (91, 125, 1.9), (125, 91, 1.9))
            known = any(
                math.hypot((m1 - 1.02 * a) / (0.1 * m1), (m2 - 0.98 * b) / (0.1 * m2)) < x for a, b, x in bosons
            )
            scores[pair, signal, in_box and not known] = 10 * in_box + lead + subl
    return [found for found, score in scores.items() if score == max(scores.values())]


def _cms_run3(four, *_):
    def off_diagonal(pair):
        m1, m2 = dijet_masses(four, pair)
        return abs(m1 - 1.04 * m2) / math.sqrt(1 + 1.04**2)

    def pt_at_rest(pair):
        lead, subl = dijets(four, pair)
        whole = lead + subl
        mass = _mass(whole)
        energy = (lead[0] * whole[0] - lead[1:] @ whole[1:]) / mass
        return _pt(lead - whole * (lead[0] + energy) / (whole[0] + mass))

    best, second, _ = sorted(_harder_dijets(four), key=off_diagonal)
    if off_diagonal(second) - off_diagonal(best) < 30:
        best = max(best, second, key=pt_at_rest)
    distance = math.dist(dijet_masses(four, best), (125, 120))
    return [(best, distance < 30, distance < 55)]


def _atlas(four, others, threshold):
    best = min(_harder_dijets(four), key=lambda pair: _delta_r(four, pair))
    first, second = (math.asinh(p[3] / _pt(p)) for p in dijets(four, best))
    if abs(first - second) > 1.5:
        return []
    p = [_four_momentum(jet) for jet in (*four, *others)]
    for (i, j), k in product(combinations(range(len(p)), 2), range(4)):
        w, top = _mass(p[i] + p[j]), _mass(p[i] + p[j] + p[k])
        is_bottom = k not in (i, j) and four[k][4] > threshold
        if is_bottom and math.hypot((w - 80.4) / (0.1 * w), (top - 172.5) / (0.1 * top)) < 1.5:
            return []
    m1, m2 = dijet_masses(four, best)
    signal = math.hypot((m1 - 124) / (0.1 * m1), (m2 - 117) / (0.1 * m2)) < 1.6
    return [(best, signal, math.hypot(m1 - 1.05 * 124, m2 - 1.05 * 117) < 45)]


def preset(name, jets, threshold):
    """From rows of pT, η, φ, mass, score and regression: the outcomes that a lot may give.

    Each is (category, region, leading dijet, its mass, the other's).
    """
    pt, eta, few, rule = {
        "cms_run2": (40, 2.4, 3, _cms_run2),
        "cms_run3": (30, 2.4, 3, _cms_run3),
        "atlas": (40, 2.5, 2, _atlas),
    }[name]
    good = [jet for jet in jets if jet[0] > pt and abs(jet[1]) < eta]
    good.sort(key=lambda jet: (jet[4] > threshold if name == "atlas" else jet[4], jet[0]), reverse=True)
    tags = sum(jet[4] > threshold for jet in good)
    if len(good) < 4 or not (tags >= 4 or tags == few):
        return []
    factors = [jet[5] if name == "cms_run2" else 1 for jet in good[:4]]
    four = [(f * jet[0], *jet[1:3], f * jet[3], jet[4]) for f, jet in zip(factors, good, strict=False)]
    four.sort(reverse=True)
    category = "four_tag" if tags >= 4 else "three_tag"
    return [
        (category, 1 if signal else 2 if control else 0, tuple(members), *dijet_masses(four, members))
        for members, signal, control in rule(four, good[4:], threshold)
    ]
