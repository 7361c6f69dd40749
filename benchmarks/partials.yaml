# The runs "same" and "whole" of docs/partials.md, with three seeds. From the repository's root:
#   instrec reproduce benchmarks/partials.yaml --output figures --data.root notes
title: Instruments from single partials
seeds: 3

flags:
  common: --seed=$seed --format=json
  features: --features literal paper resonance select

runs:
  whole: partials evaluate $root @features --whole-notes @common
  cut: partials evaluate $root @features --boundaries=checkpoints/partials.json @common

tables:
  1:
    title: Notes of cut mixtures that are named rightly, in percent, by their number of partials
    note: Low and high are the bounds of each run's 95% interval.
    scale: 100
    columns: &partials
      "1": "{row}/by_partials/1/accuracy"
      "3": "{row}/by_partials/3/accuracy"
      "4": "{row}/by_partials/4/accuracy"
      "6": "{row}/by_partials/6/accuracy"
      All: "{row}/by_partials/all/accuracy"
      Low: "{row}/by_partials/all/interval/low"
      High: "{row}/by_partials/all/interval/high"
    rows:
      literal: cut literal
      paper: cut paper
      resonance: cut resonance
      select: cut select
      learned: cut boundaries
  2:
    title: The same on whole notes
    scale: 100
    columns: *partials
    rows:
      {literal: whole literal, paper: whole paper, resonance: whole resonance, select: whole select}
