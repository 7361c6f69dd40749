title: A paper
seeds: 1
data: --data=demo.yaml
runs:
  one: fit --config=tiny.yaml
  again: test --ckpt_path=$one/best.ckpt --model.decision.aggregation=s2
tables:
  1:
    title: Aggregation
    columns: {mAP: "{row} test/map"}
    rows: {Average: one, S2: again}
