# OpenMIC-2018. Add --data.root DIR, and --data.download true to fetch it.
class_path: instrec.data.OpenMICDataModule
init_args:
  val_fraction: 0.1
