# IRMAS. Add --data.root DIR, and --data.download true to fetch it.
class_path: instrec.data.IRMASDataModule
