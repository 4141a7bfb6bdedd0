include { quote; unpack; writeVersions } from '../../bayestx/shared'

process HISAT2_ALIGN {
    tag "${meta.id}"
    label 'process_high'
    conda "${moduleDir}/../environment.yml"
    container 'quay.io/biocontainers/mulled-v2-a97e90b3b802d1da3d6958e0867610c718cb5eb1:2cdf6bf1e92acbeb9b2834b1c58754167173a410-0'

    input:
    tuple val(meta), path(first, stageAs: 'first?/*'), path(second, stageAs: 'second?/*')
    path index, stageAs: 'index'
    path gtf, stageAs: 'known.gtf'

    output:
    tuple val(meta), path("${prefix}.bam"), path("${prefix}.bam.csi"), emit: alignments
    tuple val(meta), path("${prefix}.log"), emit: summary
    path 'versions.yml', emit: versions

    script:
    prefix = task.ext.prefix ?: meta.id
    def reads = second ? "-1 <(${unpack(first)}) -2 <(${unpack(second)})" : "-U <(${unpack(first)})"
    // The aligner is called without its wrapper, whose pipes in /tmp collide between containers.
    """
    found=\$(find index/ -name '*.1.ht2' -o -name '*.1.ht2l')
    if [ -z "\$found" ] || [ "\$(echo "\$found" | wc -l)" != 1 ]; then
        echo 'the folder must hold exactly one HISAT2 index' >&2
        exit 1
    fi
    case \$found in *l) size=l ;; *) size=s ;; esac
    ${second ? '' : refuseInterleaved(first, meta.id)}
    ${gtf ? 'hisat2_extract_splice_sites.py known.gtf >introns.txt' : ''}
    hisat2-align-\$size --wrapper basic-0 -x "\${found%.1.ht2*}" ${reads} --dta --reorder \\
        ${gtf ? '--known-splicesite-infile introns.txt' : ''} -p ${task.cpus} ${task.ext.args ?: ''} \\
        --new-summary --summary-file ${quote(prefix)}.log |
        samtools sort -@ ${task.cpus - 1} --write-index -o ${quote(prefix)}.bam
    ${writeVersions(task.process, ['hisat2', 'samtools'])}
    """

    stub:
    prefix = task.ext.prefix ?: meta.id
    """
    touch ${quote(prefix)}.{bam,bam.csi,log} versions.yml
    """
}

// HISAT2 would take the mates for single reads, and say nothing.
def refuseInterleaved(files, sample) {
    def names = "awk 'NR % 4 == 1 { sub(/\\/[12]\$/, \"\", \$1); print \$1 } NR == 5 { exit }' <(${unpack(files)})"
    def message = "sample ${sample} has interleaved pairs; to align them, split them into fastq_1 and fastq_2"
    return "if [ -n \"\$(${names} | uniq -d)\" ]; then echo ${quote(message)} >&2; exit 1; fi"
}
