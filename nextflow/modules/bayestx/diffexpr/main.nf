include { listOf; option; options; quote; writeSheet; writeVersions } from '../shared'

process BAYESTX_DIFFEXPR {
    tag "${meta.id}"
    label 'process_medium'
    conda "${moduleDir}/../environment.yml"
    container 'bayestx:0.2.0'

    input:
    tuple val(meta), val(rows), path(quant, stageAs: 'quant/*')
    path tx2gene, stageAs: 'tx2gene/*'
    path counts, stageAs: 'counts?/*'

    output:
    tuple val(meta), path(prefix), emit: results
    path 'versions.yml', emit: versions

    script:
    def args = "${options(task.ext.options)} ${task.ext.args ?: ''}"
    prefix = task.ext.prefix ?: meta.id
    """
    ${writeSheet(rows, [])}
    bayestx diffexpr --samples samples.csv -o ${quote(prefix)} \\
        ${counts ? options(['--counts': listOf(counts)]) : '--quant quant'} \\
        ${option('--tx2gene', tx2gene)} --threads ${task.cpus} ${args}
    ${writeVersions(task.process)}
    """

    stub:
    prefix = task.ext.prefix ?: meta.id
    """
    mkdir ${quote(prefix)}
    ${writeVersions(task.process)}
    """
}
