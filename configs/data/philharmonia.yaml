# Philharmonia's single notes. Add --data.root DIR, and --data.download true to fetch them.
class_path: instrec.data.PhilharmoniaDataModule
init_args:
  split: random
  val_fraction: 0.05
  test_fraction: 0.1
