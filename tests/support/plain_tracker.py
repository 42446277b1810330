"""The paper's algorithm read plainly and by brute force, as the standard for the kernels.

A detection is (frame, y, x), so that tuples sort as the tracker orders them. Places are complex numbers.
A track maps each of its detections to its weight.
"""

import cmath
import math

import numpy as np


def place(detection):
    return complex(detection[2], detection[1])


def degrees_between(a, b):
    return abs(math.degrees(cmath.phase(a * b.conjugate())))


class PlainTracker:
    def __init__(self, detections, time, principal, extended, in_field, params):
        self.pool, self.time, self.in_field, self.params = set(detections), time, in_field, params
        self.principal, self.extended = principal, extended  # lists of groups of one or two frames

    def run(self):
        limits, tracks = self.params.tracking, []
        for number, group in enumerate(self.principal):
            forward, backward = self.principal[number + 1 :], self.principal[:number][::-1]
            for origin in self.pairs(group):
                if not self.pool.issuperset(origin):
                    continue
                track = dict.fromkeys(origin, 1.0)
                for leg in (forward, backward) if number < len(self.principal) / 2 else (backward, forward):
                    self.pursue(track, leg, self.params.principal, 1, math.inf)
                track = self.pruned(track)
                if len(track) >= limits.n_det and len(self.pairs_in(track)) >= limits.n_pair:
                    tracks.append(track)
                    self.pool -= set(track)
        return [self.extend(track) for track in tracks] if self.params.extended.enabled else tracks

    def extend(self, accepted):
        lives, track = self.params.extended.lives, dict(accepted)
        before = [group for group in self.extended if group[0] < self.principal[0][0]]
        legs = (before[::-1], self.extended[len(before) :])
        for leg in legs:
            self.pursue(track, leg, self.params.extended_gates, 2, lives)
        if track == accepted:
            return track
        track = self.pruned(track)
        for leg in legs:
            gaps = 0
            for group in leg:
                if gaps >= lives:
                    track = {d: weight for d, weight in track.items() if d[0] not in group}
                gaps += not any(d[0] in group for d in track)
        track = track if len(track) >= 3 else accepted
        self.pool -= set(track)
        return track

    def pursue(self, track, groups, gates, degree, lives):
        for group in groups:
            curve, t = self.fit(track, degree), np.mean([self.time[frame] for frame in group])
            nearest_pair = min(self.pairs_in(track), key=lambda pair: abs(self.when(pair) - t))
            nearest = (min(track, key=lambda d: abs(self.time[d[0]] - t)),)
            searches = [(self.pairs(group), nearest_pair)]
            for frame in sorted(group, key=lambda frame: abs(self.time[frame] - self.when(nearest))):
                searches.append(([(d,) for d in sorted(self.pool) if d[0] == frame], nearest))
            for candidates, anchor in searches:
                rated = [(self.match(candidate, anchor, curve, gates), candidate) for candidate in candidates]
                if rated := [entry for entry in rated if entry[0] is not None]:
                    match, best = max(rated, key=lambda entry: entry[0])
                    track.update(dict.fromkeys(best, match))
                    break
            else:
                lives -= 1
                if lives == 0 or not self.in_field(curve(t)):
                    return

    def match(self, candidate, anchor, curve, g):
        t, where, tip = self.when(candidate), self.where(candidate), self.where(anchor)
        if (r := abs(where - curve(t))) > g.r_max:
            return None
        d, v = abs(curve(t) - tip), curve.deriv()(t)
        radius = g.r_min + (g.r_max - g.r_min) / 2 * (1 + 2 / math.pi * math.atan((d - g.r_shift) / g.r_stretch))
        omega = g.omega_min + (g.omega_max - g.omega_min) / 2 * (
            1 - 2 / math.pi * math.atan((d - g.omega_shift) / g.omega_stretch)
        )
        dv = g.dv_min + (g.dv_max - g.dv_min) / 2 * (1 - 2 / math.pi * math.atan((abs(v) - g.dv_shift) / g.dv_stretch))
        shares = [r / radius, degrees_between(where - tip, v if t > self.when(anchor) else -v) / omega]
        if len(candidate) == 2:
            first, second = candidate
            own = (place(second) - place(first)) / (self.time[second[0]] - self.time[first[0]])
            shares += [degrees_between(own, v) / omega, 100 * abs(abs(own) - abs(v)) / abs(v) / dv]
        return 1 - np.mean(shares) if max(shares) <= 1 else None

    def pairs(self, group):
        if len(group) == 1:
            return []
        first, second = ([d for d in sorted(self.pool) if d[0] == frame] for frame in group)
        return [(a, b) for a in first for b in second if abs(place(a) - place(b)) <= self.params.tracking.r_init]

    def pairs_in(self, track):
        found = (tuple(d for d in sorted(track) if d[0] in group) for group in self.principal + self.extended)
        return [pair for pair in found if len(pair) == 2]

    def fit(self, track, degree):
        times, weights = [self.time[d[0]] for d in track], np.sqrt(list(track.values()))
        return np.poly1d(np.polyfit(times, [place(d) for d in track], min(degree, len(track) - 1), w=weights))

    def pruned(self, track):
        curve = self.fit(track, 2)
        return {d: w for d, w in track.items() if abs(place(d) - curve(self.time[d[0]])) <= self.params.tracking.r_off}

    def miss_rate(self, track):
        curve, seen = self.fit(track, 2), {d[0] for d in track}
        groups = self.principal + (self.extended if self.params.extended.enabled else [])
        possible = [f for group in groups for f in group if f in seen or self.in_field(curve(self.time[f]))]
        return 100 * (len(possible) - len(track)) / len(possible)

    def when(self, detections):
        return sum(self.time[d[0]] for d in detections) / len(detections)

    def where(self, detections):
        return sum(map(place, detections)) / len(detections)
