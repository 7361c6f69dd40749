# For `instrec reproduce hernandez`. docs/reproduce.md explains the format.
title: Hernandez-Olivan and Beltran 2021
seeds: 3
data: --data=philharmonia.yaml --data.val_fraction=0.05 --data.test_fraction=0.1

flags:
  # Section 4.2, as in timbre_paper.yaml. The paper does not say when it stops.
  training: >-
    --data.batch_size=16 @epochs
    '--model.optimizer={name: adam, learning_rate: 0.00001, weight_decay: 0.00001,
    schedule: constant, monitor: loss, patience: 10}'
    '--model.augment={gain_db: 0, pitch_semitones: 0, mix: 0, mixup: 0, time_mask: 0,
    frequency_mask: 0}'
  epochs: --trainer.max_epochs=300
small:
  epochs: --trainer.max_epochs=30
small_note: The networks are the paper's, but train for at most 30 epochs.

runs:
  heads_1: fit --config=papers/recipes/timbre_paper.yaml @training --model.network.heads=1
  heads_8: fit --config=papers/recipes/timbre_paper.yaml @training --model.network.heads=8
  heads_16: fit --config=papers/recipes/timbre_paper.yaml @training --model.network.heads=16
  fc: fit --config=papers/recipes/timbre_fc.yaml @training

tables:
  1:
    title: The size of the models
    columns: {Parameters: "{row} parameters"}
    rows: &models
      Attention, 8 heads: heads_8
      FC: fc
      Attention, 1 head: heads_1
      Attention, 16 heads: heads_16
    paper:
      Attention, 8 heads: [122388]
      FC: [72852]
      Attention, 1 head: [122388]
      Attention, 16 heads: [122388]
  2:
    title: Averages over the classes, weighted by their test notes
    columns:
      Loss: "{row} test/loss"
      P: "{row} test/precision_weighted"
      R: "{row} test/recall_weighted"
      F1: "{row} test/f1_weighted"
    rows: *models
    paper:
      Attention, 8 heads: [1.56, 0.66, 0.62, 0.62]
      FC: [1.94, 0.45, 0.42, 0.39]
      Attention, 1 head: [1.70, 0.43, 0.35, 0.33]
      Attention, 16 heads: [1.66, 0.54, 0.48, 0.48]
  3:
    title: Each instrument
    note: Attention has 8 heads.
    per_class: true
    columns:
      Attention P: heads_8 test/precision{row}
      Attention R: heads_8 test/recall{row}
      Attention F1: heads_8 test/f1{row}
      FC P: fc test/precision{row}
      FC R: fc test/recall{row}
      FC F1: fc test/f1{row}
    rows: {Total: _weighted}
    paper:
      acoustic_guitar: [1.00, 0.73, 0.84, 1.00, 0.18, 0.31]
      banjo: [0.33, 0.14, 0.20, 0.00, 0.00, 0.00]
      bass_clarinet: [0.81, 0.49, 0.61, 0.75, 0.10, 0.17]
      bassoon: [0.88, 0.53, 0.66, 0.66, 0.49, 0.56]
      cello: [0.56, 0.46, 0.51, 0.30, 0.28, 0.29]
      clarinet: [0.63, 0.56, 0.60, 0.50, 0.06, 0.11]
      contrabassoon: [0.90, 0.51, 0.65, 0.46, 0.37, 0.41]
      double_bass: [0.79, 0.59, 0.68, 0.43, 0.52, 0.47]
      english_horn: [0.69, 0.59, 0.64, 0.47, 0.72, 0.57]
      flute: [0.66, 0.76, 0.71, 0.43, 0.07, 0.12]
      french_horn: [0.62, 0.69, 0.65, 0.52, 0.66, 0.59]
      mandolin: [0.67, 0.50, 0.57, 0.00, 0.00, 0.00]
      oboe: [0.68, 0.87, 0.76, 0.45, 0.82, 0.58]
      percussion: [0.17, 0.40, 0.24, 0.09, 0.20, 0.13]
      saxophone: [0.46, 0.33, 0.38, 0.08, 0.07, 0.07]
      trombone: [0.35, 0.64, 0.45, 0.29, 0.61, 0.39]
      trumpet: [0.82, 0.77, 0.80, 0.60, 0.73, 0.66]
      tuba: [0.76, 0.81, 0.79, 0.56, 0.67, 0.61]
      viola: [0.78, 0.70, 0.74, 0.47, 0.38, 0.42]
      violin: [0.43, 0.65, 0.51, 0.33, 0.49, 0.40]
      Total: [0.66, 0.62, 0.62, 0.45, 0.41, 0.38]
