name: Results from a GPU
description: Send in what gpusar doctor and gpusar bench print on your NVIDIA card.
title: "GPU results: "
body:
  - type: markdown
    attributes:
      value: |
        gpusar has not yet run on a physical GPU, so every result helps. A failure helps as much as a success.

        In a clone, run these commands while the card has no other work. Use `cuda13` if your driver is for CUDA 13.

        ```sh
        pip install ".[cuda12]"
        gpusar doctor
        gpusar bench
        ```

        The output can contain paths of your machine. Remove any that are private.
  - type: input
    id: card
    attributes:
      label: Card and driver
      description: "`nvidia-smi --query-gpu=name,memory.total,driver_version --format=csv,noheader` prints them."
    validations:
      required: true
  - type: input
    id: host
    attributes:
      label: Processor and operating system
      description: Say also if this is a container, a virtual machine or WSL.
    validations:
      required: true
  - type: input
    id: commit
    attributes:
      label: Commit
      description: "`git rev-parse --short HEAD` prints it."
  - type: textarea
    id: doctor
    attributes:
      label: Output of gpusar doctor
      description: Paste all of it, with any warnings.
      render: text
    validations:
      required: true
  - type: textarea
    id: bench
    attributes:
      label: Output of gpusar bench
      description: Leave this empty if the doctor found that the card cannot be used.
      render: text
  - type: textarea
    id: remarks
    attributes:
      label: Remarks
      description: For example, a power limit on the card, or the result of `make test CUDA=cuda12`.
  - type: checkboxes
    id: consent
    attributes:
      label: Use of the results
      options:
        - label: The manual may quote these figures, with the names of the card and the processor.
