# Several datasets together; see docs/datasets.md. For each one, add its class and its folder:
#   --data.datasets+=IRMASDataModule --data.datasets.root DIR
class_path: instrec.data.CombinedDataModule
