include { unpack; writeVersions } from '../../bayestx/shared'

process HISAT2_BUILD {
    tag "${meta.id}"
    label 'process_high'
    conda "${moduleDir}/../environment.yml"
    container 'quay.io/biocontainers/mulled-v2-a97e90b3b802d1da3d6958e0867610c718cb5eb1:2cdf6bf1e92acbeb9b2834b1c58754167173a410-0'

    input:
    tuple val(meta), path(genome, stageAs: 'input/*')

    output:
    tuple val(meta), path('hisat2'), emit: index
    path 'versions.yml', emit: versions

    script:
    """
    ${unpack(genome)} >genome.fa
    mkdir hisat2
    hisat2-build --quiet -p ${task.cpus} ${task.ext.args ?: ''} genome.fa hisat2/genome
    rm genome.fa
    ${writeVersions(task.process, ['hisat2'])}
    """

    stub:
    """
    mkdir hisat2
    touch versions.yml
    """
}
