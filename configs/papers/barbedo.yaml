# For `instrec reproduce barbedo`. docs/reproduce.md explains the format.
# The paper's notes, from RWC and Iowa, cannot be downloaded as one set, so --data.root names yours.
title: Barbedo and Tzanetakis 2010
edition: 2
seeds: 3

flags:
  mixtures: --mixtures=1000
small:
  mixtures: --mixtures=200
small_note: They draw 200 mixtures for training and for testing, in place of 1,000.

runs:
  # The features as they are printed, on sums of whole notes.
  partials: partials evaluate $root --features=literal --whole-notes @mixtures --seed=$seed --format=json

tables:
  1:
    title: How often a pair's one feature tells its two instruments apart, in percent
    scale: 100
    columns:
      Training partials: partials literal/pairs/{row}/train
      Test partials: partials literal/pairs/{row}/test
    rows:
      Saxophone, violin: saxophone+violin
      Saxophone, piano: piano+saxophone
      Saxophone, guitar: acoustic_guitar+saxophone
      Piano, violin: piano+violin
      Violin, guitar: acoustic_guitar+violin
      Piano, guitar: acoustic_guitar+piano
      Piano, guitar, second feature: acoustic_guitar+piano+alternative
    paper:
      Saxophone, violin: [90]
      Saxophone, piano: [93]
      Saxophone, guitar: [94]
      Piano, violin: [90]
      Violin, guitar: [93]
      Piano, guitar: [95]
      Piano, guitar, second feature: [83]
  2:
    title: Notes that are named rightly, in percent
    note: P votes partial by partial, and N takes the whole note. The digit counts the partials.
    scale: 100
    columns:
      P1: partials literal/by_instrument/partial-wise/1/{row}
      N1: partials literal/by_instrument/whole-note/1/{row}
      P3: partials literal/by_instrument/partial-wise/3/{row}
      N3: partials literal/by_instrument/whole-note/3/{row}
      P6: partials literal/by_instrument/partial-wise/6/{row}
      N6: partials literal/by_instrument/whole-note/6/{row}
    rows: {Saxophone: saxophone, Piano: piano, Violin: violin, Guitar: acoustic_guitar}
    paper:
      Saxophone: [89.2, 88.8, 92.3, 92.0, 95.1, 94.4]
      Piano: [91.1, 91.0, 94.9, 94.0, 96.7, 96.3]
      Violin: [90.0, 87.3, 93.8, 90.1, 95.1, 91.4]
      Guitar: [93.3, 93.3, 95.2, 95.0, 97.7, 97.1]
  3:
    title: Accuracy with an onset that is too early, relative to that with the right onset
    note: >-
      A column gives the error as a share of the note's length. A row gives the share of partials
      that the note has in common with the one before it.
    columns:
      20%: partials literal/onsets/early, {row} common/20
      40%: partials literal/onsets/early, {row} common/40
      60%: partials literal/onsets/early, {row} common/60
      80%: partials literal/onsets/early, {row} common/80
      100%: partials literal/onsets/early, {row} common/100
    rows: {A third: 1/3, A half: 1/2, All: all}
    paper:
      A third: [0.92, 0.88, 0.85, 0.83, 0.82]
      A half: [0.86, 0.82, 0.80, 0.75, 0.74]
      All: [0.53, 0.47, 0.39, 0.32, 0.28]

# What a folder that was begun with version 0.2 continues with.
earlier:
  1:
    runs:
      partials: partials evaluate $root --features=paper @mixtures --seed=$seed --format=json
    tables:
      1:
        columns:
          Training partials: partials paper/pairs/{row}/train
          Test partials: partials paper/pairs/{row}/test
      2:
        columns:
          P1: partials paper/by_instrument/partial-wise/1/{row}
          N1: partials paper/by_instrument/whole-note/1/{row}
          P3: partials paper/by_instrument/partial-wise/3/{row}
          N3: partials paper/by_instrument/whole-note/3/{row}
          P6: partials paper/by_instrument/partial-wise/6/{row}
          N6: partials paper/by_instrument/whole-note/6/{row}
      3:
        columns:
          20%: partials paper/onsets/early, {row} common/20
          40%: partials paper/onsets/early, {row} common/40
          60%: partials paper/onsets/early, {row} common/60
          80%: partials paper/onsets/early, {row} common/80
          100%: partials paper/onsets/early, {row} common/100
