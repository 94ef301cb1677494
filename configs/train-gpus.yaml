# A wider network with larger batches, on all the GPUs that it finds. It has only been run on a CPU.
#
#   scs train --config train-gpus --data.input ILSVRC/test --model.noise.sigma 25 --output net
model:
  width: 128
  batch: 32
  crop: 128
  learning_rate: 0.005
  pool_megabytes: 4096
trainer:
  accelerator: cuda
  strategy: ddp
  benchmark: true  # The crops' grid has one size, so cuDNN may look for its fastest kernels.
  max_time: "00:01:00:00"
