include { option; options; quote; writeSheet; writeVersions } from '../shared'

process BAYESTX_KMERIZE {
    tag "${meta.id}"
    label 'process_high'
    conda "${moduleDir}/../environment.yml"
    container 'bayestx:0.2.0'

    input:
    tuple val(meta), val(rows), path(files, stageAs: 'input?/*')

    output:
    tuple val(meta), path("${prefix}.kmers"), emit: kmers
    tuple val(meta), path("${prefix}.kmers.json"), emit: summary
    path 'versions.yml', emit: versions

    script:
    def args = "${options(task.ext.options)} ${task.ext.args ?: ''}"
    prefix = task.ext.prefix ?: meta.id
    """
    ${writeSheet(rows, files)}
    bayestx kmerize --samples samples.csv -o ${quote(prefix)}.kmers \\
        ${option('--memory', task.memory ? 0.8 * task.memory.toMega() / 1000 : null)} \\
        --threads ${task.cpus} ${args}
    ${writeVersions(task.process)}
    """

    stub:
    prefix = task.ext.prefix ?: meta.id
    """
    touch ${quote(prefix)}.kmers ${quote(prefix)}.kmers.json
    ${writeVersions(task.process)}
    """
}
