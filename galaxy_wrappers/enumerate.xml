<tool id="bayestx_enumerate" name="bayestx enumerate" version="@TOOL_VERSION@+galaxy@VERSION_SUFFIX@" profile="@PROFILE@" license="MIT">
    <description>finds candidate transcripts in splicing graphs</description>
    <macros>
        <import>macros.xml</import>
    </macros>
    <expand macro="requirements"/>
    <command detect_errors="exit_code"><![CDATA[
bayestx enumerate '$graphs'
    --max-candidates $max_candidates
    --search '$search'
    @THREADS@
    -o out.candidates
    ]]></command>
    <inputs>
        <param name="graphs" type="data" format="binary" label="Splicing graphs" help="From bayestx buildgraph"/>
        <param argument="--max-candidates" type="integer" min="1" value="100" label="Most candidates for one graph"/>
        <param argument="--search" type="select" label="Search">
            <option value="default" selected="true">Default: guided by the model</option>
            <option value="bayesembler">Bayesembler's: all paths, less the weakest edges</option>
        </param>
    </inputs>
    <outputs>
        <data name="candidates" format="binary" from_work_dir="out.candidates" label="${tool.name} on ${on_string}: candidates"/>
        <expand macro="summary" file="out.candidates.json"/>
    </outputs>
    <tests>
        <test expect_num_outputs="2">
            <param name="graphs" value="guided.graphs" ftype="binary"/>
            <expand macro="test_output_has" text="&quot;candidates&quot;: [1-9]"/>
        </test>
    </tests>
    <help><![CDATA[
**What it does**

Finds the paths through each graph that could explain its fragments. Give these candidates to
*bayestx sample*, which decides among them.

@SUITE_HELP@
    ]]></help>
    <expand macro="citations"/>
</tool>
