# How the Snakemake workflow catalogue describes the use of this workflow.
usage:
  mandatory-flags:
    desc: The macroprc package must be installed beside Snakemake.
    flags: ""
  software-stack-deployment:
    conda: true
    apptainer: false
    apptainer+conda: false
  report: true
