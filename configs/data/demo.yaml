# The synthetic set that comes with the package.
class_path: instrec.data.DemoDataModule
init_args:
  root: null
