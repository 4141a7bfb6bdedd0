include { option; options; quote; writeVersions } from '../shared'

process BAYESTX_EVALUATE {
    tag "${meta.id}"
    label 'process_single'
    conda "${moduleDir}/../environment.yml"
    container 'bayestx:0.2.0'

    input:
    tuple val(meta), val(subject), path(results, stageAs: 'input?/*')
    path reference, stageAs: 'reference/*'
    path truth, stageAs: 'truth/*'

    output:
    tuple val(meta), path(prefix), emit: scores
    path 'versions.yml', emit: versions

    script:
    def args = "${options(task.ext.options)} ${task.ext.args ?: ''}"
    prefix = task.ext.prefix ?: meta.id
    """
    bayestx evaluate ${quote(subject)} ${results} -o ${quote(prefix)} \\
        ${option('--reference', reference)} ${option('--truth', truth)} ${args}
    ${writeVersions(task.process)}
    """

    stub:
    prefix = task.ext.prefix ?: meta.id
    """
    mkdir ${quote(prefix)}
    ${writeVersions(task.process)}
    """
}
