include { BAYESTX_ANNOTATE } from '../modules/bayestx/annotate/main'
include { BAYESTX_INDEX } from '../modules/bayestx/index/main'
include { BAYESTX_QUANTIFY } from '../modules/bayestx/quantify/main'
include { staged } from './sheet'

// Annotate the transcripts, then quantify each sample against them.
workflow QUANTIFY {
    take:
    rows // value: the sheet
    source // value: a map of transcripts and gtf, each a path or []; with tx2gene if the user gave them
    genome // value: a path, or []
    reference // value: a path, or []
    decoys // a path, or []
    keepKnown // boolean

    main:
    hasExons = source.map { paths -> paths.gtf as boolean }
    BAYESTX_ANNOTATE(
        source.map { paths -> [[id: 'annotation'], paths.transcripts, paths.gtf] },
        hasExons.combine(genome.map { path -> [[path]] }).map { wanted, path -> wanted ? path[0] : [] },
        reference,
    )
    annotated = BAYESTX_ANNOTATE.out.annotation.map { _meta, folder -> folder }.collect().map { only -> only[0] }
    quantified = source.combine(annotated).map { paths, folder ->
        [
            transcripts: paths.transcripts && !keepKnown ? paths.transcripts : folder.resolve('transcripts.fa'),
            gtf: paths.gtf ? folder.resolve('transcripts.gtf') : [],
            tx2gene: paths.containsKey('tx2gene') && paths.transcripts ? paths.tx2gene : folder.resolve('tx2gene.tsv'),
        ]
    }.collect().map { only -> only[0] }

    transcripts = quantified.map { paths -> paths.transcripts }
    BAYESTX_INDEX(transcripts.map { fasta -> [[id: 'transcripts'], fasta] }, decoys)
    samples = rows.flatMap { all ->
        all.groupBy { row -> row.sample }.collect { name, lanes ->
            [[id: name]] + staged(lanes, lanes.any { row -> row.fastq_1 } ? ['fastq_1', 'fastq_2'] : ['bam'])
        }
    }
    def index = BAYESTX_INDEX.out.index.map { _meta, path -> path }
    BAYESTX_QUANTIFY(samples, transcripts, index, quantified.map { paths -> paths.tx2gene }, genome)

    emit:
    annotation = annotated
    targets = quantified
    folders = BAYESTX_QUANTIFY.out.quant.map { _meta, folder -> folder }.toSortedList { folder -> folder.name }
}
