"""The accompaniment, played only by instruments outside the eleven classes."""

from random import Random

from .score import Form, Part, draw_rhythm, played

BASSES = (32, 33, 35)  # upright, fingered, fretless
HARP, MARIMBA, WARM_PAD = 46, 12, 89
KICK, SIDE_STICK, SNARE, HI_HAT, RIDE = 36, 37, 38, 42, 51


def bass(rng: Random, form: Form) -> Part:
    """The root on each downbeat and chord tones between."""
    rhythm = draw_rhythm(rng, form.beats_per_bar, ((1,), (2,), (1.5, 0.5)))
    notes = []
    for bar in range(form.bars):
        for start, length in rhythm:
            pitch = rng.choice(form.chord_pitches(bar, 31, 45, (0, 2, 4) if start else (0,)))
            notes.append(played(rng, bar * form.beats_per_bar + start, 0.9 * length, pitch, 80))
    return Part(rng.choice(BASSES), notes)


def drums(rng: Random, form: Form) -> Part:
    cymbal, backbeat = rng.choice((HI_HAT, RIDE)), rng.choice((SNARE, SIDE_STICK))
    notes = []
    for beat in range(form.bars * form.beats_per_bar):
        strong = beat % form.beats_per_bar == 0 or (form.beats_per_bar == 4 and beat % 2 == 0)
        notes.append(played(rng, beat, 0.25, KICK if strong else backbeat, 80))
        notes.append(played(rng, beat, 0.25, cymbal, 68))
        if rng.random() < 0.7:
            notes.append(played(rng, beat + 0.5, 0.25, cymbal, 52))
    return Part(None, notes)


def arpeggios(rng: Random, form: Form) -> Part:
    low = rng.randint(50, 62)
    shape = rng.choice(((0, 1, 2, 3), (0, 2, 1, 2), (0, 1, 2, 3, 2, 1)))
    notes = []
    for bar in range(form.bars):
        chord = form.chord_pitches(bar, low, low + 24)
        for eighth in range(2 * form.beats_per_bar):
            pitch = chord[shape[eighth % len(shape)]]
            notes.append(played(rng, bar * form.beats_per_bar + eighth / 2, 0.9, pitch, 58))
    return Part(rng.choice((HARP, HARP, MARIMBA)), notes)


def pad(rng: Random, form: Form) -> Part:
    low = rng.randint(50, 60)
    notes = [
        played(rng, bar * form.beats_per_bar, form.beats_per_bar, pitch, 58)
        for bar in range(form.bars)
        for pitch in form.chord_pitches(bar, low, low + 11)
    ]
    return Part(WARM_PAD, notes)


BANDS = (
    (bass, drums),
    (bass, drums),
    (bass, drums, pad),
    (bass, drums, arpeggios),
    (bass, arpeggios),
    (bass, pad),
)


def backing_parts(rng: Random, form: Form) -> list[Part]:
    """A band drawn without regard to the lead, so that it gives no hint of the label."""
    return [player(rng, form) for player in rng.choice(BANDS)]
